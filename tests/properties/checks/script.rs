//! Reads any bytes as things that happen to a Sentinel: commands, hellos, lies, failures and the passing of time.

use std::time::Duration;

use redis_sentinel_rs::commands::COMMANDS;
use redis_sentinel_rs::resp::Frame;

use super::Rig;
use super::world::{MASTER_NAME, Mood, PORTS, bulk, id_of};

const MAX_STEPS: usize = 64;

// Each list has its entries between spaces, or between bars.
const NUMBERS: &str = "1 2 3 0 -1 100 5000 65535 65536 2147483647 4294967295 4294967296 281474976710656 \
    9223372036854775 18446744073709551 4611686018427387904 9223372036854775807 -9223372036854775808 \
    18446744073709551615";
const HOSTS: &str =
    "127.0.0.1 127.0.0.1 127.0.0.1 127.0.0.2 ::1 ::ffff:127.0.0.1 0.0.0.0 db DB fe80::1%lo";
const WORDS: &str = "yes|no|on|off|*||m|M|default|all|get|set|reset|write|normal|pubsub|id|addr|type|user|json|\
    skip|setname|auth|ping|PING|a b|\"|#|\\|\r\n|\0|é|+@all|-@all|>p|(&a*)";
const OPTIONS: &str = "quorum parallel-syncs down-after-milliseconds failover-timeout forget-after \
    crash-down-after fence-after min-replicas-to-failover master-reboot-down-after-period";
const PERIODS: &str = "info-period ping-period ask-period publish-period default-down-after \
    default-failover-timeout tilt-trigger tilt-period slave-reconf-timeout min-link-reconnect-period \
    election-timeout script-max-runtime script-retry-delay";
const ERRORS: &str = "LOADING wait|BUSY script|MASTERDOWN link|NOAUTH who|NOPERM no|EXECABORT no|ERR unknown command|";
const SENT_WORDS: &str = "ping info publish subscribe multi slaveof config exec kill pause myid master \
    is-master-down-by-addr";

/// In these, each word or field that starts with `$` is drawn anew.
const COMMAND_FORMS: &str = "SENTINEL SET $master $option $number|SENTINEL SET $master $option $number|\
    SENTINEL DEBUG $period $number|SENTINEL DEBUG $period $number|SENTINEL SET $master auth-pass $any|\
    SENTINEL SET $master auth-user $any|SENTINEL SET $master rename-command $any $any|\
    SENTINEL SET $master restart-guard no|SENTINEL FAILOVER $master|SENTINEL FAILOVER $master COORDINATED|\
    SENTINEL FAILOVER $master TO $host $port|SENTINEL MONITOR $any $host $port $number|SENTINEL RESET *|\
    SENTINEL IS-MASTER-DOWN-BY-ADDR $host $port $number $id|SENTINEL CONFIG SET resolve-hostnames $word|\
    SENTINEL CONFIG SET resolve-hostnames yes announce-hostnames yes|SENTINEL CONFIG SET announce-ip $host|\
    SENTINEL CONFIG SET announce-port $port|SENTINEL CONFIG SET sentinel-user $any sentinel-pass $any|\
    SENTINEL PAUSE $master $number|SENTINEL FORGET $master $id|SENTINEL FORGET $master $host $port|\
    CLIENT PAUSE $number WRITE|CLIENT KILL MAXAGE $number|ACL SETUSER $word $word $word|ACL GENPASS $number";
const VIEWS: &str = "SENTINEL MASTERS|SENTINEL REPLICAS m|SENTINEL SENTINELS m|SENTINEL INFO-CACHE m|\
    SENTINEL CKQUORUM m|SENTINEL PENDING-SCRIPTS|SENTINEL DEBUG|SENTINEL HISTORY|SENTINEL DOCTOR|INFO|CLIENT LIST";
const HELLO_FORM: &str = "$host $port $id $number $master $host $port $number";
const INFO_FORMS: &str = "role:master|role:slave|run_id: $id|loading:1|aof_enabled:1|master_host: $host|\
    master_port: $port|master_link_status:down\nmaster_link_down_since_seconds: $number|slave_priority: $number|\
    slave_repl_offset: $number|master_repl_offset: $number|master_replid: $id|replica_announced:0|\
    master_replid2: $id \nsecond_repl_offset: $number|min_slaves_good_slaves:0|\
    slave9:ip= $host ,port= $port ,offset= $number";

/// Gives zeros once it has run out.
struct Tape<'a>(&'a [u8]);

impl Tape<'_> {
    fn below(&mut self, limit: usize) -> usize {
        usize::from(self.0.split_off_first().copied().unwrap_or(0)) % limit
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    fn entry(&mut self, list: &'static str) -> &'static str {
        let separator = if list.contains('|') { '|' } else { ' ' };
        self.pick(&list.split(separator).collect::<Vec<_>>())
    }

    fn fill(&mut self, form: &str) -> Vec<Vec<u8>> {
        form.split(' ').map(|word| self.draw(word)).collect()
    }

    fn draw(&mut self, kind: &str) -> Vec<u8> {
        match kind {
            "$master" if self.below(8) == 7 => self.draw("$word"),
            "$master" => MASTER_NAME.into(),
            "$port" if self.below(8) == 7 => self.draw("$number"),
            "$port" => self.pick(&PORTS).to_string().into(),
            "$id" => id_of(self.pick(&[26380, 26381, 26382, 6379, 6380, 1, 0])).into(),
            "$number" => self.entry(NUMBERS).into(),
            "$host" => self.entry(HOSTS).into(),
            "$word" => self.entry(WORDS).into(),
            "$option" => self.entry(OPTIONS).into(),
            "$period" => self.entry(PERIODS).into(),
            "$bytes" => (0..self.below(12)).map(|_| self.below(256) as u8).collect(),
            "$any" => {
                let kind = self.entry("$master $word $word $number $host $port $id $bytes");
                self.draw(kind)
            }
            word => word.into(),
        }
    }

    fn integer(&mut self) -> Frame {
        Frame::Integer(self.entry(NUMBERS).parse().unwrap_or(i64::MAX))
    }

    fn frame(&mut self, depth: usize) -> Frame {
        match self.below(8) {
            0 => Frame::Error(self.entry(ERRORS).into()),
            1 => Frame::SimpleString(self.entry(WORDS).into()),
            2 => self.integer(),
            3 => Frame::Array(vec![self.integer(), bulk(self.draw("$id")), self.integer()]),
            4 => {
                let record = self.fill("flags $word ip $host port $port config-epoch $number last-ok-ping-reply $number");
                Frame::Array(record.into_iter().map(bulk).collect())
            }
            5 if depth < 2 => {
                Frame::Array((0..self.below(5)).map(|_| self.frame(depth + 1)).collect())
            }
            6 => Frame::Null,
            _ => bulk(self.draw("$any")),
        }
    }

    /// Any command of the table, with about the right number of arguments.
    fn any_command(&mut self) -> Vec<Vec<u8>> {
        let rows = COMMANDS.iter().flat_map(|top| {
            let children = top
                .subcommands
                .iter()
                .map(|child| (vec![top.name, child.name], child.arity));
            children.chain([(vec![top.name], top.arity)])
        });
        let rows: Vec<_> = rows.collect();
        let (names, arity) = &rows[self.below(rows.len())];
        let count = usize::from(arity.unsigned_abs()) + if *arity < 0 { self.below(4) } else { 0 };
        (0..count)
            .map(|index| self.draw(names.get(index).unwrap_or(&"$any")))
            .collect()
    }
}

/// Nothing panics, overflows or spins, and every save loads as the state that was saved.
pub fn session(input: &[u8]) {
    play(input);
}

pub fn play(input: &[u8]) -> Rig {
    let (mut rig, mut tape) = (Rig::new(), Tape(input));
    rig.wait(Duration::from_millis(100));
    for _ in 0..MAX_STEPS {
        if !tape.0.is_empty() {
            step(&mut rig, &mut tape);
            rig.settle();
        }
    }
    rig.wait(Duration::from_secs(1));
    rig.hang_up();
    for view in VIEWS.split('|') {
        rig.ask(&tape.fill(view));
    }
    rig
}

fn step(rig: &mut Rig, tape: &mut Tape) {
    match tape.below(32) {
        0..=7 => rig.wait(Duration::from_millis(tape.pick(&[400, 1, 60, 1100, 3000]))),
        8..=15 => {
            let form = tape.entry(COMMAND_FORMS);
            rig.ask(&tape.fill(form));
        }
        16..=18 => drop(rig.ask(&tape.any_command())),
        19 => {
            let view = tape.entry(VIEWS);
            rig.ask(&tape.fill(view));
        }
        20 => match tape.below(4) {
            0 => rig.machine_fails ^= true,
            1 => rig.stall(Duration::from_secs(tape.pick(&[1, 3, 60, 400 * 86_400]))),
            _ => rig.hang_up(),
        },
        21 => drop(rig.ask(&[
            b"PUBLISH".into(),
            b"__sentinel__:hello".into(),
            tape.fill(HELLO_FORM).join(&b','),
        ])),
        22 => rig.relay_hello(tape.pick(&PORTS[..3]), &tape.fill(HELLO_FORM).join(&b',')),
        _ => change_node(rig, tape),
    }
}

fn change_node(rig: &mut Rig, tape: &mut Tape) {
    let port = PORTS[tape.pick(&[0, 0, 0, 1, 1, 2, 3, 4])];
    let node = rig.nodes.entry(port).or_default();
    match tape.below(8) {
        0 => node.mood = Mood::Silent,
        1 | 2 => {
            node.mood = tape.pick(&[Mood::Gone, Mood::Answering]);
            rig.close_links_to(port);
        }
        3 => node.fixed_reply = Some((tape.entry(SENT_WORDS), tape.frame(0))),
        4 => rig.push(port, tape.pick(&[true, false]), &tape.frame(0)),
        _ => {
            let form = tape.entry(INFO_FORMS);
            node.extra_info
                .extend(tape.fill(form).concat().iter().chain(b"\r\n"));
            // A new link asks for a report at once.
            rig.close_links_to(port);
        }
    }
}
