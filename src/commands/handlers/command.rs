//! `COMMAND` and every `HELP`: the table describing itself.

use crate::commands::call::{choose, pattern};
use crate::commands::table::{self, ALWAYS, COMMANDS, CONNECTION, Entry};
use crate::commands::{Call, Command, Failure, Handler, Outcome};
use crate::glob;
use crate::resp::{Args, Protocol, Reply};

/// The most names in one `COMMAND INFO` or `COMMAND DOCS`, each of which can add kilobytes to the reply.
pub(in crate::commands) const MAX_DESCRIBED_COMMANDS: usize = 1024;
pub(in crate::commands) const ANY_ORDER: &[&str] = &["nondeterministic_output_order"];

const fn row(name: &'static str, arity: i8, handler: Handler) -> Command {
    Command::new(name, arity, handler)
        .flags(ALWAYS)
        .categories(CONNECTION)
}

pub(in crate::commands) const SUBCOMMANDS: &[Command] = &[
    row("count", 2, count).help("", "Count the commands."),
    row("docs", -2, docs)
        .tips(ANY_ORDER)
        .help("[<command> ...]", "Explain these commands, or all."),
    row("getkeys", -3, keys).help(
        "<command> [<argument> ...]",
        "Name a request's keys. No command here has any.",
    ),
    row("getkeysandflags", -3, keys).help("<command> [<argument> ...]", "The same as GETKEYS."),
    row("info", -2, info).tips(ANY_ORDER).help(
        "[<command> ...]",
        "Give the arity, flags and categories of commands.",
    ),
    row("list", -2, list).tips(ANY_ORDER).slow_turn().help(
        "[FILTERBY ACLCAT|PATTERN|MODULE <value>]",
        "Name the commands and subcommands.",
    ),
    Command::HELP.categories(CONNECTION),
];

pub(in crate::commands) fn help(call: &mut Call, _: Args) -> Outcome {
    let parent = call.entry.root();
    let mut rows: Vec<_> = parent.subcommands.iter().collect();
    rows.sort_by_key(|row| (row.name == "help", row.name));
    call.reply.array(1 + 2 * rows.len());
    call.reply.status(format_args!(
        "{} <subcommand> [<argument> ...], with one of these:",
        parent.name.to_uppercase()
    ));
    for row in rows {
        call.reply
            .status(format!("{} {}", row.name.to_uppercase(), row.usage).trim_end());
        call.reply.status(format_args!("    {}", row.summary));
    }
    Ok(())
}

fn count(call: &mut Call, _: Args) -> Outcome {
    call.reply.count(COMMANDS.len());
    Ok(())
}

fn keys(_: &mut Call, request: Args) -> Outcome {
    let is_known = table::find(COMMANDS, request.at(0)).is_some_and(|command| {
        command.subcommands.is_empty()
            || request
                .get(1)
                .is_none_or(|name| Entry::top(command).child(name).is_some())
    });
    Err(Failure::err(if is_known {
        "The command has no key arguments"
    } else {
        "Invalid command specified"
    }))
}

fn list(call: &mut Call, args: Args) -> Outcome {
    type Filter = fn(Entry, &[u8]) -> bool;
    let filters: [(&str, Filter); 3] = [
        ("module", |_, _| false),
        ("aclcat", |entry, name| {
            entry
                .command
                .categories
                .iter()
                .any(|own| name.eq_ignore_ascii_case(own.as_bytes()))
        }),
        ("pattern", |entry, pattern| {
            glob::matches_ignoring_case(pattern, entry.to_string().as_bytes())
        }),
    ];
    let filter: Filter = match args.len() {
        0 => |_, _| true,
        3 if args.is(0, "filterby") => choose(args.at(1), &filters).ok_or(Failure::SYNTAX)?,
        _ => return Err(Failure::SYNTAX),
    };
    let value = pattern(args.at(2))?;
    let all = COMMANDS
        .iter()
        .map(Entry::top)
        .flat_map(|top| [top].into_iter().chain(top.children()));
    let names: Vec<_> = all
        .filter(|&entry| filter(entry, value))
        .map(|entry| entry.to_string())
        .collect();
    call.reply.bulk_array(names);
    Ok(())
}

/// The commands with these names, or all if there are no names.
fn named(names: Args) -> Result<Vec<Option<Entry>>, Failure> {
    match names.len() {
        0 => Ok(COMMANDS
            .iter()
            .map(|command| Some(Entry::top(command)))
            .collect()),
        1..=MAX_DESCRIBED_COMMANDS => Ok(names.iter().map(Entry::named).collect()),
        _ => Err(Failure::err(format_args!(
            "at most {MAX_DESCRIBED_COMMANDS} commands can be described at once"
        ))),
    }
}

pub(in crate::commands) fn info(call: &mut Call, names: Args) -> Outcome {
    let entries = named(names)?;
    call.reply.array(entries.len());
    for entry in entries {
        match entry {
            Some(entry) => write_info(&mut call.reply, entry),
            None => call.reply.null(),
        }
    }
    Ok(())
}

fn write_info(reply: &mut Reply, entry: Entry) {
    let command = entry.command;
    reply.array(10);
    reply.bulk_display(entry);
    reply.integer(command.arity.into());
    reply.set(command.flags.len());
    command.flags.iter().for_each(|flag| reply.status(flag));
    // The first key, the last key, and the step between keys.
    (0..3).for_each(|_| reply.integer(0));
    reply.set(command.categories.len());
    command
        .categories
        .iter()
        .for_each(|category| reply.status(format_args!("@{category}")));
    reply.set(command.tips.len());
    command.tips.iter().for_each(|tip| reply.bulk(tip));
    // The key specifications.
    reply.set(0);
    if command.subcommands.is_empty() && reply.protocol == Protocol::Resp3 {
        reply.set(0);
    } else {
        reply.array(command.subcommands.len());
        entry.children().for_each(|child| write_info(reply, child));
    }
}

fn docs(call: &mut Call, names: Args) -> Outcome {
    let entries: Vec<_> = named(names)?.into_iter().flatten().collect();
    call.reply.map(entries.len());
    entries
        .into_iter()
        .for_each(|entry| write_docs(&mut call.reply, entry));
    Ok(())
}

fn write_docs(reply: &mut Reply, entry: Entry) {
    let command = entry.command;
    let arguments = arguments(command.usage);
    reply.bulk_display(entry);
    reply
        .map(2 + usize::from(!arguments.is_empty()) + usize::from(!command.subcommands.is_empty()));
    reply.field("summary", command.summary);
    reply.field("group", entry.root().group);
    if !arguments.is_empty() {
        reply.bulk("arguments");
        reply.array(arguments.len());
        arguments
            .into_iter()
            .for_each(|argument| write_argument(reply, argument));
    }
    if !command.subcommands.is_empty() {
        reply.bulk("subcommands");
        reply.map(command.subcommands.len());
        entry.children().for_each(|child| write_docs(reply, child));
    }
}

/// Splits a usage line at the spaces outside brackets. From these, `redis-cli` makes its hints.
fn arguments(usage: &str) -> Vec<&str> {
    let mut depth = 0;
    let at_gap = |c| {
        depth += i32::from(c == '[') - i32::from(c == ']');
        c == ' ' && depth == 0
    };
    usage
        .split(at_gap)
        .filter(|part| !part.is_empty())
        .collect()
}

fn write_argument(reply: &mut Reply, argument: &str) {
    let optional = argument
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'));
    reply.map(2 + usize::from(optional.is_some()));
    reply.field("name", optional.unwrap_or(argument).replace(['<', '>'], ""));
    reply.field("type", "string");
    if optional.is_some() {
        reply.bulk("flags");
        reply.set(1);
        reply.status("optional");
    }
}
