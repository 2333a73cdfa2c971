//! `SENTINEL`.

mod actions;
mod extensions;
mod inquiries;
mod options;
mod query;
mod records;
mod set;

pub(in crate::commands) use inquiries::Inquiries;

use crate::commands::table::ADMIN;
use crate::commands::{Command, Failure, Handler, Server};
use crate::sentinel::MasterView;

const NO_SUCH_MASTER: Failure = Failure::fixed("ERR No such master with that name");

const fn row(name: &'static str, arity: i8, handler: Handler) -> Command {
    Command::new(name, arity, handler)
        .flags(&["admin"])
        .categories(ADMIN)
}

/// Those that no stock Sentinel has.
pub const OWN_SUBCOMMANDS: [&str; 9] = [
    "doctor",
    "status",
    "history",
    "pause",
    "paused",
    "resume",
    "forget",
    "forgotten",
    "appointment",
];

const QUESTION: &str = "<ip> <port> <epoch> <id>|*";

/// The most frequent come first, since a look-up walks the list.
pub(in crate::commands) const SUBCOMMANDS: &[Command] = &[
    row("get-master-addr-by-name", 3, query::address).help("<name>", "Give the host and port that clients should use."),
    row("masters", 2, query::masters).help("", "Describe every master."),
    row("master", 3, query::master).help("<name>", "Describe one master."),
    row("replicas", 3, query::replicas).help("<name>", "Describe a master's replicas."),
    row("sentinels", 3, query::peers).help("<name>", "Describe the other Sentinels that watch a master."),
    row("is-master-down-by-addr", 6, actions::answer_peer)
        .help(QUESTION, "Say whether a master is down. Given an id, also vote for a leader. For other Sentinels."),
    row("slaves", 3, query::replicas).help("<name>", "The same as REPLICAS."),
    row("get-primary-addr-by-name", 3, query::address).help("<name>", "The same as GET-MASTER-ADDR-BY-NAME."),
    row("primaries", 2, query::masters).help("", "The same as MASTERS."),
    row("primary", 3, query::master).help("<name>", "The same as MASTER."),
    row("is-primary-down-by-addr", 6, actions::answer_peer).help(QUESTION, "The same as IS-MASTER-DOWN-BY-ADDR."),
    row("myid", 2, query::id).help("", "Give this Sentinel's id."),
    row("ckquorum", 3, query::check_quorum).help("<name>", "Check that enough Sentinels answer for a failover."),
    row("info-cache", -3, query::info_cache).slow_turn().help("<name> ...", "Give the last INFO of masters and their replicas."),
    row("pending-scripts", 2, query::scripts).help("", "Describe the scripts that run or wait to."),
    row("failover", -3, actions::failover).help(
        "<name> [COORDINATED] [TO <host> <port>]",
        "Promote a replica now. COORDINATED holds an election first, and gives up rather than lose a write.",
    ),
    row("monitor", 6, actions::monitor).help("<name> <host> <port> <quorum>", "Start watching a master."),
    row("remove", 3, actions::remove).help("<name>", "Stop watching a master."),
    row("reset", 3, actions::reset).slow_turn().help("<pattern>", "Forget the replicas and Sentinels of the masters that match."),
    row("set", -5, set::set).help("<name> <option> <value> [<option> <value> ...]", "Change a master's options."),
    row("config", -3, options::config).slow_turn().help(
        "GET|SET <option> [<value>] ...",
        "Read the Sentinel-wide options that match patterns, or change some.",
    ),
    row("debug", -2, options::debug).slow_turn().help("[<period> <milliseconds> ...]", "Read the built-in periods, or change some."),
    row("flushconfig", 2, actions::flush).help("", "Write the config file now."),
    row("simulate-failure", -3, actions::simulate_failure).help(
        "[CRASH-AFTER-ELECTION] [CRASH-AFTER-PROMOTION] [HELP]",
        "Exit in the middle of the next failover, for tests.",
    ),
    row("doctor", 3, extensions::doctor).slow_turn().help("<name>", "Say whether a failover would work now, with findings and remedies."),
    row("status", -2, extensions::status).slow_turn().help("[<cursor>]", "Give the next cursor, and a part of the status snapshot as JSON."),
    row("history", -2, extensions::history).slow_turn().help("[<name>]", "Describe the latest failovers and attempts, newest first."),
    row("pause", -4, extensions::pause).help(
        "<name> <milliseconds> [LOCAL]",
        "Suspend automatic failovers, here and, without LOCAL, on the other Sentinels.",
    ),
    row("paused", 3, extensions::paused).help("<name>", "Give the milliseconds for which this Sentinel is still paused, or 0."),
    row("resume", -3, extensions::resume).help("<name> [LOCAL]", "End a pause early."),
    row("forget", 4, extensions::forget).help("<name> <id>|<host>:<port>", "Drop one Sentinel or replica that is down."),
    row("forgotten", 3, extensions::forgotten).help("<name>", "Give the ids of the Sentinels that forget-after has removed here."),
    row("appointment", -3, actions::exchange_appointments)
        .help("<name> [<appointment>]", "Give the master's appointment, after taking a newer one. For other Sentinels."),
    Command::HELP,
];

fn named<'a>(server: &'a Server, name: &[u8]) -> Result<MasterView<'a>, Failure> {
    server.sentinel.master(name).ok_or(NO_SUCH_MASTER)
}
