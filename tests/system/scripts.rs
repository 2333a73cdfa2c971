//! Notification and reconfiguration scripts.

use std::fs::{self, File};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use crate::support::*;

/// A script that appends its arguments to a file, one run a line, and then runs `rest`.
struct Recorder {
    script: PathBuf,
    record: PathBuf,
}

impl Recorder {
    fn new(fleet: &Fleet, name: &str, rest: &str) -> Self {
        let record = fleet.dir().join(format!("{name}.runs"));
        let body = format!("IFS='|'\necho \"$*\" >> '{}'\n{rest}", record.display());
        Self {
            script: fleet.script(name, &body),
            record,
        }
    }

    fn runs(&self, prefix: &str) -> Vec<String> {
        let text = fs::read_to_string(&self.record).unwrap_or_default();
        text.lines()
            .filter(|line| line.starts_with(prefix))
            .map(str::to_owned)
            .collect()
    }

    fn line(&self, option: &str, name: &str) -> String {
        format!("sentinel {option} {name} {}", self.script.display())
    }
}

/// A lone Sentinel whose notification script runs `on_set` for each `+set` event.
fn notifying(on_set: &str) -> (Group, Recorder) {
    let mut group = Group::plan().replicas(0).down_after(30_000).start_servers();
    let recorder = Recorder::new(
        &group.fleet,
        "notify",
        &format!("[ \"$1\" = +set ] || exit 0\n{on_set}"),
    );
    let mut lines = group.sentinel_lines();
    lines.push(recorder.line("notification-script", MASTER_NAME));
    group
        .sentinels
        .push(group.fleet.sentinel(Flavor::Ours, &lines));
    group.tell_sentinels("SENTINEL DEBUG script-retry-delay 1");
    (group, recorder)
}

const CAUSE_SET: &str = "SENTINEL SET mymaster quorum 1";

#[test]
fn a_failover_runs_both_kinds_of_script_on_every_sentinel() {
    let mut group = Group::plan().start_servers();
    let notify = Recorder::new(&group.fleet, "notify", "");
    let reconfigure = Recorder::new(&group.fleet, "reconfigure", "");
    let mut lines = group.sentinel_lines();
    lines.push(notify.line("notification-script", MASTER_NAME));
    lines.push(reconfigure.line("client-reconfig-script", MASTER_NAME));
    group.sentinels = (0..3)
        .map(|_| group.fleet.sentinel(Flavor::Ours, &lines))
        .collect();
    group.wait_until_settled();

    let new = group.crash_master();

    let addresses = format!("{} {}", group.servers[0].ip_port(), new.ip_port());
    let call = |role| format!("mymaster {role} start {addresses}").replace(' ', "|");
    wait_eq(
        "each reconfigures its clients",
        [call("leader"), call("observer"), call("observer")],
        || {
            let mut runs = reconfigure.runs("");
            runs.sort();
            runs
        },
    );
    let switch = format!("+switch-master|mymaster {addresses}");
    wait_eq("each reports the switch", vec![switch; 3], || {
        notify.runs("+switch-master")
    });
    assert!(
        notify.runs("+slave").is_empty(),
        "only warnings run the script"
    );
}

#[test]
fn a_script_that_exits_with_one_is_run_ten_times() {
    let (group, recorder) = notifying("exit 1");

    group.tell_sentinels(CAUSE_SET);

    group.sentinels[0].wait_for_log(&format!("-script-error {} 0 1", recorder.script.display()));
    assert_eq!(recorder.runs("+set").len(), 10);
    assert!(
        group.sentinels[0]
            .ok("SENTINEL PENDING-SCRIPTS")
            .items()
            .is_empty()
    );
}

#[test]
fn a_script_that_exits_with_two_is_not_run_again() {
    let (group, recorder) = notifying("exit 2");

    group.tell_sentinels(CAUSE_SET);

    group.sentinels[0].wait_for_log(&format!("-script-error {} 0 2", recorder.script.display()));
    holds_for(millis(500), "one run", || recorder.runs("+set").len() == 1);
}

#[test]
fn a_reconfiguration_script_is_retried_until_it_succeeds() {
    let mut group = Group::plan()
        .replicas(1)
        .sentinels(&[Flavor::Ours])
        .start_servers();
    let recorder = Recorder::new(
        &group.fleet,
        "reconfigure",
        "[ \"$(wc -l < \"$0.runs\")\" -ge 3 ]",
    );
    let mut lines = group.sentinel_lines();
    lines.push(recorder.line("client-reconfig-script", MASTER_NAME));
    group
        .sentinels
        .push(group.fleet.sentinel(Flavor::Ours, &lines));
    group.wait_until_settled();
    group.tell_sentinels("SENTINEL DEBUG script-retry-delay 10");

    group.crash_master();

    wait_eq("three runs", 3, || recorder.runs("mymaster|leader").len());
    wait_until("the queue empties", || {
        group.sentinels[0]
            .ok("SENTINEL PENDING-SCRIPTS")
            .items()
            .is_empty()
    });
    assert_eq!(
        (recorder.runs("").len(), group.logged("-script-error")),
        (3, 0)
    );
}

#[test]
fn a_script_that_runs_too_long_is_killed_and_retried() {
    let (group, recorder) =
        notifying("[ -e \"$0.pid\" ] && exit 0\necho $$ > \"$0.pid\"\nexec sleep 60");
    group.tell_sentinels("SENTINEL DEBUG script-max-runtime 2000");

    group.tell_sentinels(CAUSE_SET);

    wait_eq("a second run", 2, || recorder.runs("+set").len());
    let pid = fs::read_to_string(recorder.script.with_extension("pid")).unwrap();
    group.sentinels[0].wait_for_log(&format!(
        "-script-timeout {} {}",
        recorder.script.display(),
        pid.trim()
    ));
    assert!(!Path::new("/proc").join(pid.trim()).exists());
}

#[test]
fn sixteen_scripts_run_at_once_and_the_rest_wait() {
    let (group, recorder) = notifying("while [ -e \"$0.hold\" ]; do sleep 0.2; done");
    let hold = recorder.script.with_extension("hold");
    fs::write(&hold, "").unwrap();

    for _ in 0..20 {
        group.tell_sentinels(CAUSE_SET);
    }

    wait_eq("sixteen start", 16, || recorder.runs("+set").len());
    holds_for(millis(500), "no more start", || {
        recorder.runs("+set").len() == 16
    });
    let info = group.sentinels[0].info();
    assert_eq!(
        (
            info.number("sentinel_running_scripts"),
            info.number("sentinel_scripts_queue_length")
        ),
        (16, 20)
    );
    fs::remove_file(hold).unwrap();
    wait_eq("the rest follow", 20, || recorder.runs("+set").len());
}

/// Causes one `+set` event for each number, all at once. Gives the lines that a recorder is to write.
fn cause_burst(group: &Group, numbers: RangeInclusive<u32>) -> Vec<String> {
    let changes: Vec<_> = numbers.map(|it| format!("parallel-syncs {it}")).collect();
    group.tell_sentinels(&format!("SENTINEL SET mymaster {}", changes.join(" ")));
    let master = group.servers[0].ip_port();
    let line = |change| format!("+set|master mymaster {master} {change}");
    changes.iter().map(line).collect()
}

#[test]
fn scripts_run_in_the_order_of_their_events() {
    let (group, recorder) = notifying("");
    let mut expected = Vec::new();

    for first in (1..60).step_by(6) {
        expected.extend(cause_burst(&group, first..=first + 5));
        wait_eq("all have run", expected.len(), || {
            recorder.runs("+set").len()
        });
    }

    assert_eq!(recorder.runs("+set"), expected);
}

#[test]
fn scripts_that_cannot_start_for_a_while_are_logged_once_and_run_in_the_end() {
    let (group, recorder) = notifying("");
    let sentinel = &group.sentinels[0];
    // A program that is open for writing cannot be started.
    let being_written = File::options().append(true).open(&recorder.script).unwrap();

    let expected = cause_burst(&group, 1..=3);

    sentinel.wait_for_log("for now: Text file busy");
    holds_for(seconds(1), "they wait, and nothing more is logged", || {
        sentinel.info().number("sentinel_scripts_queue_length") >= 3
            && sentinel.logged("Cannot start the script") == 1
    });
    drop(being_written);
    wait_eq("each runs once", expected, || {
        // The file may be closed between the tries of two of them.
        let mut runs = recorder.runs("+set");
        runs.sort();
        runs
    });
    assert_eq!(sentinel.logged("-script-error"), 0);
}

#[test]
fn a_script_that_is_gone_is_given_up() {
    let (group, recorder) = notifying("");
    fs::remove_file(&recorder.script).unwrap();

    group.tell_sentinels(CAUSE_SET);

    group.sentinels[0].wait_for_log(&format!("-script-error {} 0 2", recorder.script.display()));
}

#[test]
fn a_script_inherits_no_socket() {
    let (group, recorder) = notifying("ls -l /proc/$$/fd/ > \"$0.new\"\nmv \"$0.new\" \"$0.fds\"");
    group.wait_until_settled();

    group.tell_sentinels(CAUSE_SET);

    let listing = wait_for("the script runs", || {
        fs::read_to_string(recorder.script.with_extension("fds")).ok()
    });
    assert!(
        listing.contains(" 1 -> ") && !listing.contains("socket:"),
        "{listing}"
    );
}

#[test]
fn shell_syntax_in_a_master_name_reaches_the_script_as_text() {
    let group = Group::plan().replicas(0).start_servers();
    let recorder = Recorder::new(&group.fleet, "notify", "");
    let name = "$(exit);`exit`&*";
    let mut lines = monitor_lines(name, &group.servers[0], 1, 30_000);
    lines.push(recorder.line("notification-script", name));

    group.fleet.sentinel(Flavor::Ours, &lines);

    let expected = format!(
        "+monitor|master {name} {} quorum 1",
        group.servers[0].ip_port()
    );
    wait_eq("the script runs", [expected], || recorder.runs("+monitor"));
}
