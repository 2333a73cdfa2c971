//! The binary as init systems, containers and scripts start it, and its log.

use std::fs::{self, File};
use std::net::TcpStream;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::{MetadataExt, symlink};
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::Path;
use std::process::Command;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::*;

const NO_LINES: &[&str] = &[];

/// Our binary under another name.
fn named(fleet: &Fleet, name: &str) -> Command {
    let link = fleet.dir().join(name);
    if !link.exists() {
        symlink(Flavor::Ours.binary(), &link).unwrap();
    }
    Command::new(link)
}

fn start_with(sentinel: &Node, command: &mut Command) {
    sentinel.spawn(command);
    sentinel.wait_until_listening();
    sentinel.ok("PING");
}

/// What a start that must fail printed.
#[track_caller]
fn refusal(fleet: &Fleet, command: &mut Command) -> String {
    let program = fleet.program(command.current_dir(fleet.dir()));
    assert_eq!(program.wait_for_exit().code(), Some(1));
    program.log()
}

fn read(path: &Path) -> String {
    fs::read_to_string(path).unwrap_or_default()
}

fn listen(path: &Path) -> UnixDatagram {
    let socket = UnixDatagram::bind(path).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

/// The first datagram that contains `text`.
fn receive(socket: &UnixDatagram, text: &str) -> String {
    loop {
        let mut buffer = [0; 4096];
        let length = socket.recv(&mut buffer).expect(text);
        let message = String::from_utf8_lossy(&buffer[..length]);
        if message.contains(text) {
            return message.into_owned();
        }
    }
}

#[test]
fn every_stock_name_starts_a_sentinel() {
    let fleet = Fleet::new();
    let sentinel = fleet.prepare_sentinel(Flavor::Ours, NO_LINES);
    for (name, args) in [
        ("redis-sentinel", "node.conf"),
        ("redis-server", "node.conf --sentinel"),
        ("valkey-sentinel", "node.conf --sentinel"),
        ("valkey-server", "--sentinel node.conf"),
    ] {
        start_with(&sentinel, named(&fleet, name).args(args.split(' ')));
        let info = sentinel.info();
        assert_eq!(info.get("redis_version"), Some("7.2.4"));
        assert_eq!(
            info.get("valkey_version").is_some(),
            name.starts_with("valkey")
        );
        assert!(sentinel.stop().success());
    }
    let output = refusal(
        &fleet,
        named(&fleet, "redis-server").arg(sentinel.config_path()),
    );
    assert!(output.contains("add --sentinel"), "{output}");
}

#[test]
fn version_and_help_need_no_config() {
    let fleet = Fleet::new();
    for flag in ["--version", "-v"] {
        let version = run(named(&fleet, "valkey-server").arg(flag));
        assert!(
            version.starts_with("Redis server v=7.2.4 redis-sentinel-rs="),
            "{version}"
        );
    }
    assert!(run(named(&fleet, "redis-server").arg("--help")).contains("sentinel monitor mymaster"));
}

#[test]
fn options_win_over_the_file() {
    let fleet = Fleet::new();
    let lines = ["port 0", "daemonize yes", "sentinel announce-ip 127.0.0.8"];
    let sentinel = fleet.prepare_sentinel(Flavor::Ours, &lines);
    let port = sentinel.port().to_string();
    let options = [
        "--port",
        &port,
        "--daemonize",
        "no",
        "--sentinel announce-ip",
        "127.0.0.9",
    ];

    start_with(&sentinel, sentinel.command().args(options));

    assert!(sentinel.is_running());
    assert_eq!(
        sentinel.ok("SENTINEL CONFIG GET announce-ip").texts()[1],
        "127.0.0.9"
    );
}

#[test]
fn a_bad_start_names_its_cause_and_leaves_the_file_alone() {
    let fleet = Fleet::new();
    let wrong = "# mine\nrequirepas hunter2\nport x\n";
    fs::write(fleet.dir().join("wrong.conf"), wrong).unwrap();
    File::create(fleet.dir().join("huge.conf"))
        .unwrap()
        .set_len(1 << 40)
        .unwrap();
    nix::unistd::mkfifo(&fleet.dir().join("pipe"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    let good = fleet.prepare_sentinel(Flavor::Ours, NO_LINES).config_path();
    let good = good.display();
    for (args, cause) in [
        ("--port 1", "needs a config file"),
        (
            "missing.conf",
            "missing.conf: cannot read the config file: No such file",
        ),
        ("pipe", "not a regular file"),
        ("huge.conf", "larger than 128 MiB"),
        (
            "wrong.conf",
            "wrong.conf:2: unknown directive 'requirepas'; did you mean 'requirepass'?",
        ),
        ("wrong.conf", "wrong.conf:3: 'port' takes a number"),
        (&format!("{good} --timeout soon"), "command line: 'timeout'"),
        (
            &format!("{good} --logfile none/log"),
            "cannot open the log file none/log",
        ),
        (
            &format!("{good} --sentinel state-config-file none/state"),
            "a directory that exists",
        ),
        (
            &format!("{good} --sentinel state-config-file {good}"),
            "a file of its own",
        ),
    ] {
        let output = refusal(
            &fleet,
            Command::new(Flavor::Ours.binary()).args(args.split(' ')),
        );
        assert!(
            output.contains(cause) && !output.contains("hunter2"),
            "{args}: {output}"
        );
    }
    assert_eq!(read(&fleet.dir().join("wrong.conf")), wrong);
}

#[test]
fn a_daemon_is_ready_when_its_command_returns_and_a_second_one_fails() {
    let fleet = Fleet::new();
    let sentinel = fleet.prepare_sentinel(
        Flavor::Ours,
        &["daemonize yes", "pidfile pid", "logfile log"],
    );
    let pid_file = sentinel.dir().join("pid");

    // This waits for the output pipes to close as well, as a shell's `$(…)` does.
    run(&mut sentinel.command());
    let pid: u32 = read(&pid_file).trim_end().parse().unwrap();
    fleet.adopt(pid);
    assert_eq!(sentinel.info().number("process_id"), i64::from(pid));
    let daemon = Pid::from_raw(pid as i32);
    assert_eq!(nix::unistd::getsid(Some(daemon)), Ok(daemon));

    let inode = || fs::metadata(sentinel.config_path()).unwrap().ino();
    let before = inode();
    let output = refusal(&fleet, &mut sentinel.command());
    assert_eq!(inode(), before, "the config is not replaced");
    assert!(output.contains("in use"), "{output}");
    assert_eq!(read(&pid_file), format!("{pid}\n"));

    kill(daemon, Signal::SIGTERM).unwrap();
    wait_until("the pid file is removed", || !pid_file.exists());
}

#[test]
fn systemd_hears_of_the_start_and_the_stop_and_nothing_forks() {
    for options in [
        "--supervised systemd --daemonize no",
        "--supervised auto --daemonize yes",
    ] {
        let fleet = Fleet::new();
        let sentinel = fleet.prepare_sentinel(Flavor::Ours, &["pidfile none/pid"]);
        let path = fleet.dir().join("notify");
        let socket = listen(&path);

        sentinel.spawn(
            sentinel
                .command()
                .args(options.split(' '))
                .env("NOTIFY_SOCKET", &path),
        );

        receive(&socket, "READY=1");
        assert!(TcpStream::connect(sentinel.addr()).is_ok());
        assert_eq!(
            sentinel.info().number("process_id"),
            i64::from(sentinel.pid())
        );
        sentinel.wait_for_log("Cannot write the pid file");
        assert!(sentinel.stop().success());
        receive(&socket, "STOPPING=1");
    }
}

#[test]
fn systemd_may_listen_on_an_abstract_socket() {
    let fleet = Fleet::new();
    let sentinel = fleet.prepare_sentinel(Flavor::Ours, &["supervised systemd"]);
    let name = format!("notify-{}", sentinel.addr());
    let socket = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&name).unwrap()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();

    sentinel.spawn(sentinel.command().env("NOTIFY_SOCKET", format!("@{name}")));

    receive(&socket, "READY=1");
    assert!(sentinel.stop().success());
    receive(&socket, "STOPPING=1");
}

#[test]
fn the_open_file_limit_is_raised_to_fit_the_clients() {
    let fleet = Fleet::new();
    let sentinel = fleet.prepare_sentinel(Flavor::Ours, &["maxclients 300"]);
    let script = fleet.script("limited", "ulimit -S -n 64; exec \"$@\"");

    start_with(
        &sentinel,
        Command::new(script)
            .arg(Flavor::Ours.binary())
            .arg("node.conf"),
    );

    let mut clients: Vec<_> = (0..200).map(|_| sentinel.client()).collect();
    assert!(
        clients
            .iter_mut()
            .all(|client| client.call("PING") == "PONG")
    );
}

#[test]
fn a_log_line_has_stocks_form_in_local_time() {
    let fleet = Fleet::new();
    let forms = [Flavor::Valkey, Flavor::Ours].map(|flavor| {
        ["legacy", "iso8601", "milliseconds"].map(|timestamp| {
            let sentinel =
                fleet.prepare_sentinel(flavor, &[format!("log-timestamp-format {timestamp}")]);
            start_with(&sentinel, sentinel.command().env("TZ", "TEST-3"));
            let text = format!("Sentinel ID is {}", sentinel.id());
            sentinel.wait_for_log(&text);
            let log = sentinel.log();
            let head = log
                .lines()
                .find_map(|line| line.strip_suffix(&text))
                .unwrap();
            let head = head
                .strip_prefix(&format!("{}:X ", sentinel.pid()))
                .unwrap();
            assert_eq!(head.contains("+03:00"), timestamp == "iso8601", "{head}");
            head.replace(char::is_alphabetic, "a")
                .replace(char::is_numeric, "0")
        })
    });
    assert_eq!(forms[0], forms[1]);
}

#[test]
fn the_log_file_is_under_dir_and_follows_a_rotation() {
    let fleet = Fleet::new();
    let sentinel = fleet.prepare_sentinel(Flavor::Ours, &["dir work", "logfile log"]);
    let work = sentinel.dir().join("work");
    fs::create_dir(&work).unwrap();
    let (log, rotated) = (work.join("log"), work.join("log.1"));
    start_with(
        &sentinel,
        Command::new(Flavor::Ours.binary()).arg("node.conf"),
    );
    wait_until("the start is logged", || {
        read(&log).contains("Sentinel ID is")
    });

    fs::rename(&log, &rotated).unwrap();
    let nowhere = fleet.spare_addr();
    sentinel.ok(&format!(
        "SENTINEL MONITOR later {} {} 2",
        nowhere.ip(),
        nowhere.port()
    ));
    assert!(sentinel.stop().success());

    assert!(read(&log).contains("+monitor master later") && !read(&rotated).contains("later"));
    assert!(sentinel.config().contains("sentinel monitor later"));
}

#[test]
fn the_level_changes_while_running_and_no_value_forges_a_line() {
    let fleet = Fleet::new();
    let server = fleet.server(Flavor::Redis, &["hz 10"]);
    let sentinel = fleet.sentinel(Flavor::Ours, &monitor_lines("m", &server, 2, 5000));

    sentinel.ok("SENTINEL CONFIG SET loglevel nothing");
    sentinel.ok("SENTINEL SET m auth-user unheard");
    sentinel.ok("SENTINEL CONFIG SET loglevel warning");
    sentinel
        .client()
        .call_args(&["SENTINEL", "SET", "m", "auth-user", "a\n1:X forged"]);
    assert!(sentinel.stop().success());

    assert_eq!(
        (
            sentinel.logged("auth-user unheard"),
            sentinel.logged("forged") > 0
        ),
        (0, true)
    );
    assert!(!sentinel.log().contains("\n1:X"));
}

#[test]
fn a_log_that_nobody_reads_delays_neither_replies_nor_the_exit() {
    let fleet = Fleet::new();
    let server = fleet.server(Flavor::Redis, &["hz 10"]);
    let sentinel = fleet.prepare_sentinel(Flavor::Ours, &monitor_lines("m", &server, 2, 5000));
    let pipe = sentinel.dir().join("pipe");
    nix::unistd::mkfifo(&pipe, nix::sys::stat::Mode::S_IRWXU).unwrap();
    let _never_read = File::options().read(true).write(true).open(&pipe).unwrap();
    start_with(&sentinel, sentinel.command().args(["--logfile", "pipe"]));

    // Each change is logged, and together they are several times what a pipe holds.
    let changes = format!(" rename-command {} other", "x".repeat(1000)).repeat(300);
    sentinel.ok(&format!("SENTINEL SET m{changes}"));

    assert_eq!(sentinel.ok("PING"), "PONG");
    assert!(sentinel.stop().success());
}

#[test]
fn syslog_gets_the_lines_under_the_given_name_and_facility() {
    isolated(|| {
        let fleet = Fleet::new();
        // A `/dev` of this test's own, so that the socket in it is ours.
        let dev = fleet.dir().join("dev");
        fs::create_dir(&dev).unwrap();
        File::create(dev.join("null")).unwrap();
        let socket = listen(&dev.join("log"));
        let _null = Mount::bind(Path::new("/dev/null"), &dev.join("null"));
        let _dev = Mount::bind(&dev, Path::new("/dev"));
        let lines = [
            "syslog-enabled yes",
            "syslog-ident watcher",
            "syslog-facility local3",
        ];

        let sentinel = fleet.sentinel(Flavor::Ours, &lines);

        let message = receive(&socket, "Sentinel ID is");
        // The priority is eight times the facility, 19, plus 5 for a notice.
        assert!(message.starts_with("<157>"), "{message}");
        assert!(
            message.contains(&format!("watcher[{}]: ", sentinel.pid())),
            "{message}"
        );
    });
}
