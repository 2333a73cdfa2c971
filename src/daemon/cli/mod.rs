//! The command line: our own flags, and any directive as `--name value…`.

mod client;

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use clap::error::ErrorKind;
use clap::{ArgAction, CommandFactory, FromArgMatches, Parser};
use clap_complete::Shell;

use crate::config::{is_sentinel_directive, split_words};
use client::{CLIENT_FLAGS, ClientFlags};
pub use client::{Contact, ContactOptions, FailoverRequest};

/// The version of Redis that scripts and clients are told. They choose features by it.
pub const REDIS_VERSION: &str = "7.2.4";

/// Where `--status` and `--failover` find the password. `redis-cli` reads the same.
pub const PASSWORD_VARIABLE: &str = "REDISCLI_AUTH";
/// The exit code of a `--status` that got no answer, or was called wrongly.
pub const STATUS_UNKNOWN: u8 = 3;

const AFTER_HELP: &str = "\
Any directive of the config file can follow as --DIRECTIVE VALUE..., and wins over the file.

A config file to start from, for each of three Sentinels:
  port 26379
  sentinel monitor mymaster 127.0.0.1 6379 2

Examples:
  redis-sentinel /etc/redis/sentinel.conf
  redis-sentinel sentinel.conf --port 26380 --loglevel verbose
  redis-sentinel sentinel.conf --sentinel announce-ip 127.0.1.5
  redis-sentinel sentinel.conf --check
  redis-sentinel sentinel.conf --sentinel http-listen 127.0.0.1:9355
  REDISCLI_AUTH=secret redis-sentinel --status 127.0.1.5:26379
  redis-sentinel --failover mymaster --from 127.0.1.1:6379 --via 127.0.1.5:26379";

/// Watches Redis and Valkey masters, and promotes a replica when one fails.
#[derive(Parser)]
#[command(
    name = "redis-sentinel",
    version,
    disable_version_flag = true,
    override_usage = "redis-sentinel <FILE> [--DIRECTIVE VALUE...]... [--check]\n       redis-sentinel --status [HOST:PORT] [OPTIONS]\n       redis-sentinel --ping [HOST:PORT] [OPTIONS]\n       redis-sentinel --failover <NAME> [--from HOST:PORT] [--via HOST:PORT] [OPTIONS]",
    after_help = AFTER_HELP
)]
struct Flags {
    /// The config file. The state is saved in it, unless it has `sentinel state-config-file PATH`
    file: Option<PathBuf>,

    /// Run as a Sentinel. Needed only under the names redis-server and valkey-server
    #[arg(long, overrides_with = "sentinel")]
    sentinel: bool,

    /// List the errors and risks in the config, and exit: 1 if it has errors. Writes and binds nothing
    #[arg(long)]
    check: bool,

    /// With --check, exit with 2 if there are only warnings
    #[arg(long, requires = "check")]
    strict: bool,

    /// Print the completion script for a shell
    #[arg(long, value_name = "SHELL", exclusive = true)]
    completions: Option<Shell>,

    /// Print the version
    #[arg(short = 'v', long, action = ArgAction::Version)]
    version: (),

    #[command(flatten)]
    client: ClientFlags,
}

/// Flags of a client that are directives otherwise.
const ALSO_DIRECTIVES: [&str; 2] = ["user", "timeout"];

#[derive(Debug)]
pub enum Action {
    Run(Invocation),
    Check {
        invocation: Invocation,
        strict: bool,
    },
    Status {
        contact: Contact,
        json: bool,
    },
    Ping(Contact),
    Failover {
        contact: Contact,
        request: FailoverRequest,
    },
    Completions(Shell),
}

/// The family of the name that the program was started under.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flavor {
    Redis,
    Valkey,
}

#[derive(Debug)]
pub struct Invocation {
    /// Absolute, so that it outlasts a change of directory.
    pub config_path: PathBuf,
    /// Further config lines, as words.
    pub overrides: Vec<Vec<Vec<u8>>>,
    pub flavor: Flavor,
}

pub fn version_line() -> String {
    let name = env!("CARGO_PKG_NAME");
    let version = env!("CARGO_PKG_VERSION");
    format!(
        "Redis server v={REDIS_VERSION} {name}={version} bits={}",
        usize::BITS
    )
}

/// Reads the process's arguments. Exits after printing the help, the version or a usage error.
pub fn parse() -> Action {
    parse_from(std::env::args_os()).unwrap_or_else(|error| {
        // With the output closed there is nobody left to tell.
        let _ = if error.kind() == ErrorKind::DisplayVersion {
            use std::io::Write;
            writeln!(std::io::stdout(), "{}", version_line())
        } else {
            error.print()
        };
        let failure = if std::env::args_os().any(|arg| is_option(&arg, "status")) {
            STATUS_UNKNOWN
        } else {
            1
        };
        std::process::exit(if error.use_stderr() {
            failure.into()
        } else {
            0
        })
    })
}

pub fn completions(shell: Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Flags::command(), "redis-sentinel", &mut script);
    String::from_utf8_lossy(&script).into()
}

/// Whether it is `--name` or `--name=…`.
fn is_option(arg: &OsStr, name: &str) -> bool {
    let option = arg.as_bytes().strip_prefix(b"--");
    option.and_then(|option| option.split(|&byte| byte == b'=').next()) == Some(name.as_bytes())
}

fn parse_from(args: impl IntoIterator<Item = OsString>) -> Result<Action, clap::Error> {
    let mut args = args.into_iter();
    let program = args.next().unwrap_or_default();
    let name = Path::new(&program)
        .file_name()
        .unwrap_or_default()
        .to_string_lossy();
    let mut command = Flags::command();
    command.build();
    let args: Vec<_> = args.collect();
    let (mut own, mut overrides) = separate(&command, args.iter().cloned());
    let is_client_flag = |arg: &OsString| CLIENT_FLAGS.iter().any(|flag| is_option(arg, flag));
    if own.iter().any(is_client_flag) {
        // A URL may hold a password, which any later error would repeat.
        if args.iter().any(|arg| arg.to_string_lossy().contains("://")) {
            let message = format!(
                "give HOST:PORT in place of a URL, and the password in {PASSWORD_VARIABLE}"
            );
            return Err(command.error(ErrorKind::InvalidValue, message));
        }
        own = args;
        overrides = Vec::new();
    }
    if let Some([word]) = overrides
        .iter()
        .map(Vec::as_slice)
        .find(|line| line.len() == 1 && !line[0].eq_ignore_ascii_case(b"save"))
    {
        let message = lone_option(&command, &String::from_utf8_lossy(word));
        return Err(command.error(ErrorKind::UnknownArgument, message));
    }
    let matches = command.try_get_matches_from_mut([program.clone()].into_iter().chain(own))?;
    let flags = Flags::from_arg_matches(&matches)?;
    if let Some(shell) = flags.completions {
        return Ok(Action::Completions(shell));
    } else if let Some(action) = flags.client.action() {
        return Ok(action);
    }

    let mut refuse = |message: &str| command.error(ErrorKind::MissingRequiredArgument, message);
    let client = &flags.client;
    if client.json || client.options.tls {
        return Err(refuse("--json and --tls go with --status"));
    }
    if client.from.is_some() || client.via.is_some() || client.wait.is_some() {
        return Err(refuse("--from, --via and --wait go with --failover"));
    }
    if name.contains("-server") && !flags.sentinel {
        return Err(refuse(
            "this program is a Sentinel and cannot serve data; add --sentinel to run it as one",
        ));
    }
    let file = flags.file.filter(|file| file != Path::new("-"));
    let file = file.ok_or_else(|| {
        refuse("a Sentinel needs a config file on disk to keep its state in; name one as the first argument")
    })?;
    let invocation = Invocation {
        config_path: std::path::absolute(&file).unwrap_or(file),
        overrides,
        flavor: if name.contains("valkey") {
            Flavor::Valkey
        } else {
            Flavor::Redis
        },
    };
    Ok(if flags.check {
        Action::Check {
            invocation,
            strict: flags.strict,
        }
    } else {
        Action::Run(invocation)
    })
}

/// Parts the arguments that are for clap from the config lines.
fn separate(
    command: &clap::Command,
    args: impl Iterator<Item = OsString>,
) -> (Vec<OsString>, Vec<Vec<Vec<u8>>>) {
    let mut args = args.peekable();
    let mut own = Vec::new();
    let mut lines = Vec::new();
    let is_value = |arg: &OsString| !arg.as_bytes().starts_with(b"--");
    let mut has_file = false;
    while let Some(arg) = args.next() {
        let Some(option) = arg
            .as_bytes()
            .strip_prefix(b"--")
            .filter(|name| !name.is_empty())
        else {
            has_file = true;
            own.push(arg);
            continue;
        };
        let mut line = words_of_option(option);
        let name = String::from_utf8_lossy(&line[0]).to_ascii_lowercase();
        if name == "sentinel" {
            own.push("--sentinel".into());
            // Before the file, the word after the flag may be the file.
            let is_statement = |arg: &OsString| {
                is_value(arg)
                    && (has_file || is_sentinel_directive(&words_of_option(arg.as_bytes())[0]))
            };
            if line.len() == 1 {
                let Some(statement) = args.next_if(is_statement) else {
                    continue;
                };
                line.extend(words_of_option(statement.as_bytes()));
            }
        } else if is_flag(command, name.as_bytes()) {
            own.push(arg);
            continue;
        } else if line.len() == 1 && name != "save" {
            // The first value may itself start with two dashes. Only a password may be the name of a flag, or a
            // mistyped option would swallow `--check` and start a Sentinel.
            let is_secret = name.contains("pass") || name.ends_with("auth");
            let is_first_value = |arg: &OsString| {
                is_secret
                    || !arg
                        .as_bytes()
                        .strip_prefix(b"--")
                        .is_some_and(|name| is_flag(command, name))
            };
            line.extend(args.next_if(is_first_value).as_deref().map(bytes));
        }
        while let Some(value) = args.next_if(is_value) {
            line.push(bytes(&value));
        }
        lines.push(line);
    }
    (own, lines)
}

fn flags(command: &clap::Command) -> impl Iterator<Item = &str> {
    command
        .get_arguments()
        .filter_map(clap::Arg::get_long)
        .filter(|flag| !ALSO_DIRECTIVES.contains(flag))
}

fn is_flag(command: &clap::Command, name: &[u8]) -> bool {
    flags(command).any(|flag| flag.as_bytes() == name)
}

/// The error for an option that is no flag and has no value.
fn lone_option(command: &clap::Command, name: &str) -> String {
    let nearest = flags(command)
        .map(|flag| (strsim::damerau_levenshtein(flag, name), flag))
        .min();
    let name = name.escape_debug();
    match nearest {
        Some((..=1, flag)) => format!("unknown option '--{name}'; did you mean '--{flag}'?"),
        _ => format!("'--{name}' is no flag, and as a directive it needs a value"),
    }
}

fn bytes(arg: &OsStr) -> Vec<u8> {
    arg.as_bytes().to_vec()
}

/// The words in `name`, `name=value` or `name value…`. There is at least one.
fn words_of_option(option: &[u8]) -> Vec<Vec<u8>> {
    match option.iter().position(|byte| matches!(byte, b'=' | b' ')) {
        Some(at) if option[at] == b'=' => vec![option[..at].to_vec(), option[at + 1..].to_vec()],
        _ => split_words(option)
            .ok()
            .filter(|words| !words.is_empty())
            .unwrap_or_else(|| vec![option.to_vec()]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::join_words;

    /// Arguments are separated by commas.
    fn parse(args: &str) -> Result<Invocation, clap::Error> {
        parse_from(args.split(',').map(OsString::from)).map(|action| match action {
            Action::Run(invocation) => invocation,
            other => panic!("{args} gave {other:?}"),
        })
    }

    #[test]
    fn options_become_config_lines() {
        let cases: &[(&str, &[&str])] = &[
            ("/f,--sentinel", &[]),
            ("--sentinel,/f,--sentinel", &[]),
            (
                "/f,--port,0,--sentinel,--tls-port=1",
                &["port 0", "tls-port 1"],
            ),
            ("/f,--sentinel announce-ip,h", &["sentinel announce-ip h"]),
            ("/f,--sentinel,announce-ip,h", &["sentinel announce-ip h"]),
            ("/f,--sentinel,announce-ip h", &["sentinel announce-ip h"]),
            ("/f,--bind,::1,-::2,--sentinel", &["bind ::1 -::2"]),
            (
                "/f,--sentinel,--requirepass,--help",
                &["requirepass --help"],
            ),
            (
                "/f,--sentinel,--requirepass,--ping",
                &["requirepass --ping"],
            ),
            ("/f,--sentinel,--requirepass,a b", &["requirepass \"a b\""]),
            (
                "/f,--sentinel,--user,a,on,--timeout,0",
                &["user a on", "timeout 0"],
            ),
            ("/f,--save,--sentinel,--logfile,", &["save", "logfile \"\""]),
        ];
        for (args, expected) in cases {
            let invocation = parse(&format!("/bin/redis-server,{args}")).unwrap();
            let lines = invocation.overrides.iter().map(join_words);
            let lines: Vec<_> = lines.map(|line| String::from_utf8(line).unwrap()).collect();
            assert_eq!(lines, *expected, "{args}");
            assert_eq!(invocation.config_path, Path::new("/f"));
        }
    }

    #[test]
    fn the_name_gives_the_flavor_and_the_directory_does_not() {
        assert_eq!(parse("valkey-sentinel,f").unwrap().flavor, Flavor::Valkey);
        let invocation = parse("/opt/valkey-server/redis-sentinel,f").unwrap();
        assert_eq!(invocation.flavor, Flavor::Redis);
        assert!(invocation.config_path.is_absolute());
    }

    #[test]
    fn refusals_name_the_remedy() {
        let refusal = |args| parse(args).unwrap_err().to_string();
        assert!(refusal("valkey-server,f").contains("add --sentinel"));
        assert!(refusal("redis-sentinel,--port,1").contains("needs a config file"));
        assert!(refusal("redis-sentinel,-").contains("needs a config file"));
        assert!(refusal("redis-sentinel,f,--chek").contains("did you mean '--check'"));
        assert!(refusal("redis-sentinel,f,--stict,--check").contains("did you mean '--strict'"));
        assert!(refusal("redis-sentinel,f,--port,--check").contains("'--port' is no flag"));
        assert!(refusal("redis-sentinel,f,--json").contains("--status"));
        assert!(refusal("redis-sentinel,f,--wait,1").contains("--failover"));
        assert!(refusal("redis-sentinel,--from,h:1").contains("--failover"));
        assert!(refusal("redis-sentinel,--failover").contains("<NAME>"));
        let url = refusal("redis-sentinel,--failover,m,--from,redis://:secret@h:1");
        assert!(url.contains("in place of a URL") && !url.contains("secret"));
        assert!(refusal("redis-sentinel,--failover,m,--from,h").contains("the host and the port"));
        for mixed in ["f,--failover,m", "--status,--ping", "--status,--via,h:1"] {
            let refusal = parse(&format!("redis-sentinel,{mixed}")).unwrap_err();
            assert_eq!(refusal.kind(), ErrorKind::ArgumentConflict, "{mixed}");
        }
    }
}
