//! `ACL`: users, their rules, and the log of what they were refused.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::acl::{Acl, CATEGORIES, Catalogue, CommandInfo, DEFAULT_USER, LogEntry, Selector};
use crate::commands::call::{integer, shown};
use crate::commands::clients::outbox::Held;
use crate::commands::table::{self, COMMANDS, Entry};
use crate::commands::{Call, Client, ClientId, Command, Failure, JobId, Outcome, Server, Task};
use crate::resp::{Args, Reply};

const DEFAULT_PASSWORD_BITS: usize = 256;
const MAX_PASSWORD_BITS: usize = 4096;
const DEFAULT_LOG_ENTRIES_SHOWN: usize = 10;
const EVERY_NODE: &[&str] = &["request_policy:all_nodes", "response_policy:all_succeeded"];

pub(in crate::commands) const SUBCOMMANDS: &[Command] = &[
    Command::new("cat", -2, categories).help(
        "[<category>]",
        "Name the categories, or the commands in one.",
    ),
    Command::new("deluser", -3, delete_users)
        .admin()
        .tips(EVERY_NODE)
        .slow_turn()
        .help("<user> ...", "Remove users and close their connections."),
    Command::new("dryrun", -4, dry_run).admin().help(
        "<user> <command> [<argument> ...]",
        "Say whether the user may send this request, without running it.",
    ),
    Command::new("genpass", -2, generate_password).help(
        "[<bits>]",
        "Make a random password, of 256 bits by default.",
    ),
    Command::new("getuser", 3, get_user)
        .admin()
        .help("<user>", "Show a user's flags, password hashes and rights."),
    Command::new("list", 2, list)
        .admin()
        .slow_turn()
        .help("", "Show every user as a line of an ACL file."),
    Command::new("load", 2, load)
        .admin()
        .help("", "Replace all users with those in the aclfile."),
    Command::new("log", -2, log).admin().slow_turn().help(
        "[<count>|RESET]",
        "Show the latest refusals, or forget them.",
    ),
    Command::new("save", 2, save)
        .admin()
        .tips(EVERY_NODE)
        .help("", "Write all users to the aclfile."),
    Command::new("setuser", -3, set_user)
        .admin()
        .tips(EVERY_NODE)
        .slow_turn()
        .help(
            "<user> [<rule> ...]",
            "Apply rules to a user, who is created if need be.",
        ),
    Command::new("users", 2, users)
        .admin()
        .slow_turn()
        .help("", "Name the users."),
    Command::new("whoami", 2, who_am_i).help("", "Name the user of this connection."),
    Command::HELP,
];

/// The command table, as ACL rules see it.
pub fn acl_catalogue() -> Catalogue {
    let entries = COMMANDS
        .iter()
        .map(Entry::top)
        .flat_map(|top| [top].into_iter().chain(top.children()));
    Catalogue::new(entries.map(|entry| CommandInfo {
        command: entry.root().name,
        subcommand: entry.parent.map(|_| entry.command.name),
        categories: entry.command.categories,
    }))
}

impl Server {
    /// The end of `ACL LOAD`, once the file has been read.
    pub fn load_users(&mut self, path: &str, text: &[u8]) -> Result<(), String> {
        self.acl.load_file(path, text)?;
        let ousted = ousted(&self.acl, self.clients.values().map(|client| &**client));
        self.close_clients(|client| ousted.contains(&client.id));
        Ok(())
    }
}

/// The clients whose user is gone, or may no longer hear all that they are subscribed to.
fn ousted<'a>(acl: &Acl, clients: impl Iterator<Item = &'a Client>) -> BTreeSet<ClientId> {
    let may_stay = |client: &Client| {
        acl.user(client.user.as_bytes()).is_some_and(|user| {
            client.channels().all(|channel| {
                user.selectors()
                    .any(|selector| selector.allows_channel(channel))
            }) && client.patterns().all(|pattern| {
                user.selectors()
                    .any(|selector| selector.allows_pattern(pattern))
            })
        })
    };
    clients
        .filter(|client| !may_stay(client))
        .map(|client| client.id)
        .collect()
}

/// Closes the connections that a change leaves without rights. Replies with the count, or `OK`, once the change is
/// in the config; users that live in an `aclfile` wait for `ACL SAVE` instead.
fn finish_change(call: &mut Call, count: Option<usize>) -> Outcome {
    let ousted = ousted(&call.server.acl, call.clients());
    call.close_clients(|client| ousted.contains(&client.id));
    match count {
        _ if !call.server.settings.has_acl_file => {
            let ticket = call.server.sentinel.request_save();
            *call.held = Some(Held::Change { ticket, count });
        }
        Some(count) => call.reply.count(count),
        None => call.reply.ok(),
    }
    Ok(())
}

fn set_user(call: &mut Call, args: Args) -> Outcome {
    let rules: Vec<_> = args.skip(1).iter().collect();
    call.server
        .acl
        .set_user(args.at(0), &rules)
        .map_err(Failure::err)?;
    finish_change(call, None)
}

fn delete_users(call: &mut Call, names: Args) -> Outcome {
    if names.iter().any(|name| name == DEFAULT_USER.as_bytes()) {
        return Err(Failure::fixed("ERR The 'default' user cannot be removed"));
    }
    let removed = names
        .iter()
        .filter(|name| call.server.acl.remove_user(name))
        .count();
    finish_change(call, Some(removed))
}

fn get_user(call: &mut Call, args: Args) -> Outcome {
    let reply = &mut call.reply;
    let Some(user) = call.server.acl.user(args.at(0)) else {
        reply.null();
        return Ok(());
    };
    reply.map(6);
    reply.bulk("flags");
    let flags = user.flags();
    reply.set(flags.len());
    flags.iter().for_each(|flag| reply.bulk(flag));
    reply.bulk("passwords");
    reply.bulk_array(user.password_hashes());
    write_rights(reply, user.root());
    reply.bulk("selectors");
    reply.array(user.extra_selectors().len());
    for selector in user.extra_selectors() {
        reply.map(3);
        write_rights(reply, selector);
    }
    Ok(())
}

fn write_rights(reply: &mut Reply, selector: &Selector) {
    reply.field("commands", selector.command_words().join(&b' '));
    reply.field("keys", selector.key_words().join(&b' '));
    reply.field("channels", selector.channel_words().join(&b' '));
}

fn list(call: &mut Call, _: Args) -> Outcome {
    call.reply
        .bulk_array(call.server.acl.users().map(|(name, user)| user.line(name)));
    Ok(())
}

fn users(call: &mut Call, _: Args) -> Outcome {
    call.reply
        .bulk_array(call.server.acl.users().map(|(name, _)| name));
    Ok(())
}

fn who_am_i(call: &mut Call, _: Args) -> Outcome {
    call.reply.bulk(call.client.user.as_bytes());
    Ok(())
}

fn optional_argument<'a>(call: &Call, args: Args<'a>) -> Result<Option<&'a [u8]>, Failure> {
    if args.len() > 1 {
        return Err(call.subcommand_syntax_error());
    }
    Ok(args.get(0))
}

fn categories(call: &mut Call, args: Args) -> Outcome {
    let Some(name) = optional_argument(call, args)? else {
        call.reply.bulk_array(CATEGORIES);
        return Ok(());
    };
    let category = Catalogue::category(name)
        .ok_or_else(|| Failure::err(format_args!("Unknown category '{}'", shown(name))))?;
    let rows = call.server.acl.catalogue().rows().iter();
    let names: Vec<_> = rows
        .filter(|row| row.categories.contains(&category))
        .map(CommandInfo::full_name)
        .collect();
    call.reply.bulk_array(names);
    Ok(())
}

fn dry_run(call: &mut Call, args: Args) -> Outcome {
    let name = args.at(0);
    let request = args.skip(1);
    if call.server.acl.user(name).is_none() {
        return Err(Failure::err(format_args!(
            "User '{}' not found",
            shown(name)
        )));
    }
    let entry = table::find(COMMANDS, request.at(0))
        .map(Entry::top)
        .and_then(|top| match request.get(1) {
            Some(word) if !top.command.subcommands.is_empty() => top.child(word),
            _ => Some(top),
        })
        .ok_or_else(|| {
            Failure::err(format_args!("Command '{}' not found", shown(request.at(0))))
        })?;
    if !entry.command.accepts(request.len()) {
        return Err(Failure::wrong_arity(entry));
    }
    let user = String::from_utf8_lossy(name);
    let subcommand = entry.parent.map(|_| entry.command.name);
    let words = request.skip(1 + usize::from(subcommand.is_some()));
    match call
        .server
        .acl
        .check(&user, entry.root().name, subcommand, words.iter())
    {
        Err(denial) if !entry.command.is_open() => call.reply.bulk(denial.explanation(&user)),
        _ => call.reply.ok(),
    }
    Ok(())
}

fn generate_password(call: &mut Call, args: Args) -> Outcome {
    let bits = match optional_argument(call, args)? {
        Some(word) => usize::try_from(integer(word)?).unwrap_or(0),
        None => DEFAULT_PASSWORD_BITS,
    };
    if !(1..=MAX_PASSWORD_BITS).contains(&bits) {
        return Err(Failure::err(format_args!(
            "ACL GENPASS argument must be the number of bits for the output password, a positive number up to \
             {MAX_PASSWORD_BITS}"
        )));
    }
    let mut random = vec![0; bits.div_ceil(8)];
    call.server
        .host
        .fill_random(&mut random)
        .map_err(Failure::err)?;
    let mut password = hex::encode(random);
    password.truncate(bits.div_ceil(4));
    call.reply.bulk(password);
    Ok(())
}

fn log(call: &mut Call, args: Args) -> Outcome {
    let wanted = match optional_argument(call, args)? {
        Some(_) if args.is(0, "reset") => {
            call.server.acl.log.clear();
            return call.ok();
        }
        Some(word) => usize::try_from(integer(word)?).unwrap_or(0),
        None => DEFAULT_LOG_ENTRIES_SHOWN,
    };
    let entries = call.server.acl.log.entries().take(wanted);
    let now = call.server.host.wall_clock();
    call.reply.array(entries.len());
    for entry in entries {
        write_log_entry(&mut call.reply, entry, now);
    }
    Ok(())
}

fn write_log_entry(reply: &mut Reply, entry: &LogEntry, now: Duration) {
    let number = |reply: &mut Reply, name, value: u128| {
        reply.bulk(name);
        reply.integer(value.try_into().unwrap_or(i64::MAX));
    };
    reply.map(10);
    number(reply, "count", entry.count.into());
    reply.field("reason", entry.reason);
    reply.field("context", "toplevel");
    reply.field("object", &entry.object);
    reply.field("username", &entry.user);
    reply.bulk("age-seconds");
    reply.double(now.saturating_sub(entry.updated).as_millis() as f64 / 1000.0);
    reply.field("client-info", &entry.client_info);
    number(reply, "entry-id", entry.id.into());
    number(reply, "timestamp-created", entry.created.as_millis());
    number(reply, "timestamp-last-updated", entry.updated.as_millis());
}

fn save(call: &mut Call, _: Args) -> Outcome {
    use_file(call, Task::SaveAclFile)
}

fn load(call: &mut Call, _: Args) -> Outcome {
    use_file(call, Task::LoadAclFile)
}

fn use_file(call: &mut Call, task: fn(JobId) -> Task) -> Outcome {
    if !call.server.settings.has_acl_file {
        return Err(Failure::fixed(
            "ERR This Redis instance is not configured to use an ACL file. You may want to specify users via the ACL \
             SETUSER command and then issue a CONFIG REWRITE (assuming you have a Redis configuration file set) in \
             order to store users in the Redis configuration.",
        ));
    }
    let job = call.defer();
    call.server.tasks.push_back(task(job));
    Ok(())
}
