//! The command line: our own flags, and any directive as `--name value…`.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use clap::error::ErrorKind;
use clap::{ArgAction, CommandFactory, FromArgMatches, Parser};

use crate::config::{is_sentinel_directive, split_words};

/// The version of Redis that scripts and clients are told. They choose features by it.
pub const REDIS_VERSION: &str = "7.2.4";

const AFTER_HELP: &str = "\
Any directive of the config file can follow as --DIRECTIVE VALUE..., and wins over the file.

A config file to start from, for each of three Sentinels:
  port 26379
  sentinel monitor mymaster 127.0.0.1 6379 2

Examples:
  redis-sentinel /etc/redis/sentinel.conf
  redis-sentinel sentinel.conf --port 26380 --loglevel verbose
  redis-sentinel sentinel.conf --sentinel announce-ip 10.0.0.5";

/// Watches Redis and Valkey masters, and promotes a replica when one fails.
#[derive(Parser)]
#[command(
    name = "redis-sentinel",
    version,
    disable_version_flag = true,
    override_usage = "redis-sentinel <FILE> [--DIRECTIVE VALUE...]...",
    after_help = AFTER_HELP
)]
struct Flags {
    /// The config file. The state is saved in it, unless it has `sentinel state-config-file PATH`
    file: Option<PathBuf>,

    /// Run as a Sentinel. Needed only under the names redis-server and valkey-server
    #[arg(long, overrides_with = "sentinel")]
    sentinel: bool,

    /// Print the version
    #[arg(short = 'v', long, action = ArgAction::Version)]
    version: (),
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
    let (name, version) = (env!("CARGO_PKG_NAME"), env!("CARGO_PKG_VERSION"));
    format!(
        "Redis server v={REDIS_VERSION} {name}={version} bits={}",
        usize::BITS
    )
}

/// Reads the process's arguments. Exits after printing the help, the version or a usage error.
pub fn parse() -> Invocation {
    parse_from(std::env::args_os()).unwrap_or_else(|error| {
        // With the output closed there is nobody left to tell.
        let _ = if error.kind() == ErrorKind::DisplayVersion {
            use std::io::Write;
            writeln!(std::io::stdout(), "{}", version_line())
        } else {
            error.print()
        };
        std::process::exit(error.use_stderr().into())
    })
}

fn parse_from(args: impl IntoIterator<Item = OsString>) -> Result<Invocation, clap::Error> {
    let mut args = args.into_iter();
    let program = args.next().unwrap_or_default();
    let name = Path::new(&program)
        .file_name()
        .unwrap_or_default()
        .to_string_lossy();
    let mut command = Flags::command();
    command.build();
    let (own, overrides) = separate(&command, args);
    let matches = command.try_get_matches_from_mut([program.clone()].into_iter().chain(own))?;
    let flags = Flags::from_arg_matches(&matches)?;

    let mut refuse = |message: &str| command.error(ErrorKind::MissingRequiredArgument, message);
    if name.contains("-server") && !flags.sentinel {
        return Err(refuse(
            "this program is a Sentinel and cannot serve data; add --sentinel to run it as one",
        ));
    }
    let file = flags.file.filter(|file| file != Path::new("-"));
    let file = file.ok_or_else(|| {
        refuse("a Sentinel needs a config file on disk to keep its state in; name one as the first argument")
    })?;
    Ok(Invocation {
        config_path: std::path::absolute(&file).unwrap_or(file),
        overrides,
        flavor: if name.contains("valkey") {
            Flavor::Valkey
        } else {
            Flavor::Redis
        },
    })
}

/// Parts the arguments that are for clap from the config lines.
fn separate(
    command: &clap::Command,
    args: impl Iterator<Item = OsString>,
) -> (Vec<OsString>, Vec<Vec<Vec<u8>>>) {
    let mut args = args.peekable();
    let (mut own, mut lines) = (Vec::new(), Vec::new());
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
        } else if command
            .get_arguments()
            .any(|flag| flag.get_long() == Some(&name))
        {
            own.push(arg);
            continue;
        } else if line.len() == 1 && name != "save" {
            // The first value may itself start with two dashes, as a password can.
            line.extend(args.next().as_deref().map(bytes));
        }
        while let Some(value) = args.next_if(is_value) {
            line.push(bytes(&value));
        }
        lines.push(line);
    }
    (own, lines)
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
        parse_from(args.split(',').map(OsString::from))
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
            ("/f,--sentinel,--requirepass,a b", &["requirepass \"a b\""]),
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
    }
}
