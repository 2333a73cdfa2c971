use super::*;

const STATE: &str = "/state";

fn config(lines: &str) -> String {
    format!("sentinel state-config-file {STATE}\n{lines}")
}

fn edit(setup: &Setup, lines: &str) -> Setup {
    setup.clone().file(MAIN, &config(lines))
}

fn names(setup: &Setup) -> Vec<String> {
    let masters = setup.load().sentinel.masters.into_iter();
    masters.map(|master| master.name.clone()).collect()
}

#[test]
fn passwords_are_saved_only_once_they_change() {
    let lines = format!(
        "{MONITOR}sentinel auth-pass m hunter2\nsentinel sentinel-pass hunter2\nuser u >hunter2\n"
    );
    let mut setup = Setup::new(&config(&lines));
    assert_lacks(&setup.run(fail_over), "hunter2");
    let saved =
        setup.run(|snapshot| master(snapshot, 0).options.auth_password = Some(Secret::new("new")));
    assert_lacks(&saved, "hunter2");
    assert_eq!(
        setup.master().options.auth_password,
        Some(Secret::new("new"))
    );
    assert_eq!(setup.files[Path::new(MAIN)], config(&lines).as_bytes());
}

#[test]
fn the_later_of_an_edit_and_a_command_wins() {
    let mut setup = Setup::new(&config(&format!(
        "{MONITOR}sentinel down-after-milliseconds m 1\nuser u on\n"
    )));
    setup.run(|snapshot| {
        fail_over(snapshot);
        let options = &mut master(snapshot, 0).options;
        options.quorum = 5;
        options.down_after = millis(5);
        options.parallel_syncs = 5;
        snapshot.sentinel.options.announce_port = Some(5);
        snapshot.log_level = LogLevel::Debug;
        snapshot.users = vec![words("u off")];
    });
    let summary = |setup: &Setup| {
        let (
            Loaded {
                settings, sentinel, ..
            },
            master,
        ) = (setup.load(), setup.master());
        assert_eq!(
            (master.address.host.as_str(), master.config_epoch),
            ("127.0.1.2", epoch(1))
        );
        let MasterOptions {
            quorum,
            down_after,
            parallel_syncs,
            ..
        } = master.options;
        let port = sentinel.options.announce_port.unwrap();
        let level = settings.log.level.name();
        let rule = settings.access.users[0].rules[0].escape_ascii();
        format!("{quorum} {down_after:?} {parallel_syncs} {port} {level} {rule}")
    };
    assert_eq!(summary(&setup), "5 5ms 5 5 debug off");
    let edited = edit(
        &setup,
        "sentinel monitor m 127.0.1.1 6379 3\nsentinel down-after-milliseconds m 3\n\
         sentinel announce-port 3\nloglevel warning\nuser u nopass\n",
    );
    assert_eq!(summary(&edited), "3 3ms 5 3 warning nopass");
}

#[test]
fn an_edited_address_counts_until_the_first_failover() {
    let moved = "sentinel monitor m 127.0.1.9 6379 2\n";
    let mut setup = Setup::new(&config(MONITOR));
    setup.run(|snapshot| {
        let master = master(snapshot, 0);
        master.replicas = vec![Address::new("::1", 1)];
        master.leader_epoch = epoch(1);
    });
    let master = edit(&setup, moved).master();
    assert_eq!(master.address.host, "127.0.1.9");
    assert_eq!((master.replicas, master.leader_epoch), (vec![], epoch(1)));

    setup.run(fail_over);
    assert_eq!(edit(&setup, moved).master(), setup.master());
    assert_has(&edit(&setup, moved).warnings(), "stays at 127.0.1.2:6379");
    assert_eq!(setup.warnings(), "");

    let newer = edit(&setup, &format!("{moved}sentinel config-epoch m 2\n")).master();
    assert_eq!(
        (newer.address.host.as_str(), newer.config_epoch),
        ("127.0.1.9", epoch(2))
    );
}

#[test]
fn masters_come_and_go_by_edit_and_by_command() {
    let line = |name: &str, quorum: u32| format!("sentinel monitor {name} ::1 1 {quorum}\n");
    let mut setup = Setup::new(&config(&(line("kept", 1) + &line("removed", 1))));
    setup.run(|snapshot| master(snapshot, 1).name = "added".into());
    setup.run(|_| {});
    assert_eq!(names(&setup), ["kept", "added"]);
    assert_eq!(
        names(&edit(&setup, &(line("new", 1) + &line("removed", 1)))),
        ["new", "added"]
    );
    assert_eq!(
        names(&edit(&setup, &line("removed", 2))),
        ["removed", "added"]
    );
    assert_eq!(edit(&setup, &line("added", 2)).master().options.quorum, 2);
}

#[test]
fn a_deleted_user_stays_deleted_until_its_line_is_edited() {
    let mut setup = Setup::new(&config("user u on\n"));
    setup.run(|snapshot| snapshot.users.clear());
    setup.run(|_| {});
    assert_eq!(setup.load().settings.access.users, []);
    assert_eq!(
        edit(&setup, "user u off\n")
            .load()
            .settings
            .access
            .users
            .len(),
        1
    );
}

#[test]
fn the_id_survives_unless_the_config_gives_another() {
    let [first, second] = ["a", "b"].map(|digit| digit.repeat(40));
    let mut setup = Setup::new(&config(&format!("sentinel myid {first}\n")));
    setup.run(|_| {});
    let id = |lines: &str| edit(&setup, lines).load().sentinel.id.unwrap().to_string();
    assert_eq!(id(""), first);
    assert_eq!(id(&format!("sentinel myid {second}\n")), second);
}

#[test]
fn a_foreign_newer_or_damaged_file_is_refused() {
    let error = |state: &str| Setup::new(&config("")).file(STATE, state).errors();
    assert_has(&error("port 1\n"), "saving would destroy");
    assert_has(&error("#: sentinel-state-format 2\n"), "format '2'");
    assert_has(
        &error("#: sentinel-state-format 1\nsentinel monitor m"),
        "/state:2: the state file is damaged",
    );
}
