//! The config file on a real disk: what is saved, and what happens when saving is hard.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};

use redis_sentinel_rs::config::join_words;

use crate::support::*;

const CANDIDATE: &str = "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa";

/// A Sentinel, not yet started, whose master `m` is an address where nothing listens.
fn prepare(fleet: &Fleet) -> Node {
    let master = fleet.spare_addr();
    let line = format!("sentinel monitor m {} {} 2", master.ip(), master.port());
    fleet.prepare_sentinel(Flavor::Ours, &[line])
}

fn grants_vote(sentinel: &Node, epoch: i64) -> bool {
    let master = sentinel
        .ok("SENTINEL GET-MASTER-ADDR-BY-NAME m")
        .texts()
        .join(" ");
    let reply = sentinel.ok(&format!(
        "SENTINEL IS-MASTER-DOWN-BY-ADDR {master} {epoch} {CANDIDATE}"
    ));
    reply.items()[1].text() == CANDIDATE && reply.items()[2].integer() == epoch
}

/// Makes the file longer and then shorter, with a crash after each.
fn check_changes_outlast_a_crash(sentinel: &Node) {
    for timeout in [1_000_000_000, 5] {
        sentinel.ok(&format!("SENTINEL SET m failover-timeout {timeout}"));
        sentinel.restart();
        assert_eq!(sentinel.master("m").number("failover-timeout"), timeout);
    }
}

#[test]
fn awkward_values_pass_through_both_stock_sentinels_and_back() {
    let password = "two words \"'\\\nport 1 é";
    for stock in Flavor::STOCK {
        let fleet = Fleet::new();
        let server = fleet.server(Flavor::Redis, &["hz 10"]);
        server
            .client()
            .call_args(&["CONFIG", "SET", "requirepass", password]);
        let sentinel = fleet.sentinel(Flavor::Ours, &monitor_lines("m", &server, 2, 5000));
        let reply = sentinel
            .client()
            .call_args(&["SENTINEL", "SET", "m", "auth-pass", password]);
        assert_eq!(reply, "OK");
        sentinel.ok("SENTINEL SET m rename-command CONFIG HIDDEN parallel-syncs 3");
        sentinel.ok("SENTINEL CONFIG SET loglevel verbose");
        sentinel.ok("ACL SETUSER app on >secret +ping");
        let (id, ours) = (sentinel.id(), sentinel.config());

        for flavor in [stock, Flavor::Ours] {
            sentinel.kill();
            // Redis 7.0 saves such a password without quotes, which nobody can load.
            if stock == Flavor::Redis {
                fs::write(sentinel.config_path(), &ours).unwrap();
            }
            sentinel.start_as(flavor);
            wait_until("the password works", || {
                !sentinel.master("m")["runid"].is_empty()
            });
            assert_eq!(
                (sentinel.id(), sentinel.master("m").number("parallel-syncs")),
                (id.clone(), 3)
            );
            sentinel.ok("AUTH app secret");
        }
        assert_eq!(
            sentinel.ok("SENTINEL CONFIG GET loglevel").texts(),
            ["loglevel", "verbose"]
        );
    }
}

#[test]
fn every_directive_of_a_stock_server_loads() {
    for stock in Flavor::STOCK {
        let fleet = Fleet::new();
        let settings = fleet.server(stock, &["hz 10"]).ok("CONFIG GET *").texts();
        assert!(settings.len() > 300);
        let lines = settings
            .chunks(2)
            .filter(|pair| !["port", "bind"].contains(&pair[0].as_str()));
        let lines: Vec<_> = lines
            .map(|pair| String::from_utf8(join_words(pair)).unwrap())
            .collect();

        let sentinel = fleet.sentinel(Flavor::Ours, &lines);

        sentinel.wait_for_log("Ignoring directives");
        assert_eq!(sentinel.logged("masterauth"), 1);
        assert!(sentinel.config().contains(&lines.join("\n")));
    }
}

#[test]
fn a_file_from_windows_loads_and_is_saved_for_stock() {
    let fleet = Fleet::new();
    let sentinel = prepare(&fleet);
    let clean = format!("# Café\n{}", sentinel.config());
    let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let bytes: Vec<_> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    fs::write(sentinel.config_path(), bytes).unwrap();

    sentinel.start();
    let id = sentinel.id();
    sentinel.kill();

    assert!(sentinel.config().starts_with(&clean));
    sentinel.start_as(Flavor::Redis);
    assert_eq!(sentinel.id(), id);
}

#[test]
fn a_symlink_the_mode_and_the_owner_stay() {
    let fleet = Fleet::new();
    let sentinel = prepare(&fleet);
    let target = fleet.dir().join("real.conf");
    fs::rename(sentinel.config_path(), &target).unwrap();
    symlink("../real.conf", sentinel.config_path()).unwrap();
    fs::set_permissions(&target, Permissions::from_mode(0o660)).unwrap();
    if nix::unistd::geteuid().is_root() {
        chown(&target, Some(1234), Some(5678)).unwrap();
    }
    let attributes = || {
        fs::metadata(&target)
            .map(|file| (file.mode(), file.uid(), file.gid()))
            .unwrap()
    };
    let before = attributes();

    sentinel.start();
    check_changes_outlast_a_crash(&sentinel);

    assert!(sentinel.config_path().is_symlink());
    assert_eq!(attributes(), before);
}

#[test]
fn a_deleted_or_emptied_file_is_made_again() {
    let fleet = Fleet::new();
    let sentinel = prepare(&fleet);
    sentinel.start();
    let saved = sentinel.config();

    fs::remove_file(sentinel.config_path()).unwrap();
    sentinel.ok("SENTINEL FLUSHCONFIG");
    assert_eq!(sentinel.config(), saved);

    fs::write(sentinel.config_path(), "").unwrap();
    sentinel.ok("SENTINEL FLUSHCONFIG");
    assert_eq!(sentinel.config(), saved);
}

#[test]
fn the_leftovers_of_a_killed_save_are_cleared_away() {
    let fleet = Fleet::new();
    let sentinel = prepare(&fleet);
    let [stale, other] =
        [".node.conf.saving-1", ".node.conf.saving-notes"].map(|name| sentinel.dir().join(name));
    fs::write(&stale, "half a fi").unwrap();
    fs::write(&other, "not ours").unwrap();

    sentinel.start();

    assert!(!stale.exists() && other.exists());
}

#[test]
fn edits_outlast_a_save_and_a_restart() {
    let fleet = Fleet::new();
    let sentinel = prepare(&fleet);
    sentinel.start();

    sentinel.append_config(&["# added while running", "maxclients 77"]);
    sentinel.ok("SENTINEL SET m quorum 3");
    sentinel.wait_for_log("was edited while this Sentinel runs");
    sentinel.append_config(&["sentinel parallel-syncs m 9"]);
    assert!(sentinel.stop().success());
    sentinel.start();

    let master = sentinel.master("m");
    assert_eq!(
        (master.number("quorum"), master.number("parallel-syncs")),
        (3, 9)
    );
    assert_eq!(sentinel.info().number("maxclients"), 77);
    assert!(sentinel.config().contains("# added while running\n"));
}

#[test]
fn included_passwords_stay_where_they_are_and_stock_loads_the_result() {
    let fleet = Fleet::new();
    let sentinel = prepare(&fleet);
    let folder = sentinel.dir().join("conf.d");
    fs::create_dir(&folder).unwrap();
    fs::write(
        folder.join("1.conf"),
        "requirepass wrong\nsentinel auth-pass m hunter2\n",
    )
    .unwrap();
    fs::write(
        folder.join("2.conf"),
        "requirepass hunter2\nuser app on >hunter2\n",
    )
    .unwrap();
    fs::write(folder.join(".hidden.conf"), "not a config =\n").unwrap();
    sentinel.append_config(&["include conf.d/*.conf"]);
    sentinel.set_credentials(&["hunter2"]);

    sentinel.start();
    check_changes_outlast_a_crash(&sentinel);

    let saved = sentinel.config();
    assert!(
        !saved.contains("hunter2") && !saved.contains("\nuser "),
        "{saved}"
    );
    sentinel.kill();
    sentinel.start_as(Flavor::Redis);
    assert_eq!(sentinel.master("m").number("failover-timeout"), 5);
}

#[test]
fn a_bind_mounted_file_is_saved_in_place() {
    isolated(|| {
        let fleet = Fleet::new();
        let sentinel = prepare(&fleet);
        let outside = fleet.dir().join("outside.conf");
        fs::copy(sentinel.config_path(), &outside).unwrap();
        let _file = Mount::bind(&outside, &sentinel.config_path());

        sentinel.start();
        check_changes_outlast_a_crash(&sentinel);

        assert_eq!(fs::read_to_string(&outside).unwrap(), sentinel.config());
        assert_eq!(
            fs::read_dir(sentinel.dir()).unwrap().count(),
            2,
            "the config and the log"
        );
    });
}

#[test]
fn a_writable_file_in_a_read_only_directory_is_saved_in_place() {
    isolated(|| {
        let fleet = Fleet::new();
        let sentinel = prepare(&fleet);
        let (folder, writable) = (fleet.dir().join("etc"), fleet.dir().join("writable.conf"));
        fs::create_dir(&folder).unwrap();
        fs::write(folder.join("conf"), "").unwrap();
        fs::rename(sentinel.config_path(), &writable).unwrap();
        symlink(folder.join("conf"), sentinel.config_path()).unwrap();
        let _folder = Mount::read_only(&folder);
        let _file = Mount::bind(&writable, &folder.join("conf"));

        sentinel.start();
        check_changes_outlast_a_crash(&sentinel);

        sentinel.wait_for_log("in place");
    });
}

#[test]
fn a_full_disk_stops_votes_until_there_is_room_and_never_harms_the_file() {
    isolated(|| {
        let fleet = Fleet::new();
        let sentinel = prepare(&fleet);
        let disk = fleet.dir().join("disk");
        fs::create_dir(&disk).unwrap();
        let _disk = Mount::small_disk(&disk);
        fs::copy(sentinel.config_path(), disk.join("conf")).unwrap();
        fs::remove_file(sentinel.config_path()).unwrap();
        symlink(disk.join("conf"), sentinel.config_path()).unwrap();
        fs::write(disk.join("filler"), vec![0; 1 << 20]).unwrap_err();

        // What fits in the file's own block is still saved.
        sentinel.start();
        check_changes_outlast_a_crash(&sentinel);
        wait_until("a vote is granted", || grants_vote(&sentinel, 1));

        let (before, long) = (sentinel.config(), "x".repeat(16_000));
        assert!(
            sentinel
                .call(&format!("SENTINEL SET m auth-user {long}"))
                .is_error()
        );
        assert!(!grants_vote(&sentinel, 2));
        assert_eq!(sentinel.config().trim_end(), before.trim_end());
        sentinel.wait_for_log("No space left on device");

        fs::remove_file(disk.join("filler")).unwrap();
        wait_until("the save is tried again", || {
            sentinel.config().contains(&long)
        });
        wait_until("a vote is granted again", || grants_vote(&sentinel, 3));
        assert_eq!(sentinel.logged("was edited"), 0);
    });
}

#[test]
fn a_read_only_config_is_refused_and_works_with_the_option_that_the_error_names() {
    isolated(|| {
        let group = Group::plan().replicas(1).start_servers();
        let (old, new) = (&group.servers[0], &group.servers[1]);
        let sentinel = group
            .fleet
            .prepare_sentinel(Flavor::Ours, &monitor_lines("m", old, 1, 5000));
        let mount = Mount::read_only(&sentinel.config_path());
        sentinel.spawn(&mut sentinel.command());
        assert_eq!(sentinel.wait_for_exit().code(), Some(1));
        assert!(sentinel.logged("'sentinel state-config-file PATH'") > 0);
        drop(mount);

        sentinel.append_config(&["sentinel state-config-file state"]);
        let mount = Mount::read_only(&sentinel.config_path());
        sentinel.start();
        let id = sentinel.id();
        wait_until("a failover starts", || {
            !sentinel.call("SENTINEL FAILOVER m").is_error()
        });
        sentinel.wait_for_log("+switch-master");
        sentinel.ok("ACL SETUSER app on >secret");
        sentinel.kill();
        drop(mount);

        sentinel.append_config(&["sentinel parallel-syncs m 4"]);
        sentinel.start();
        let master = sentinel.master("m");
        assert!(sentinel.names("m", new));
        assert_eq!(
            (
                master.number("config-epoch"),
                master.number("parallel-syncs")
            ),
            (1, 4)
        );
        assert_eq!(sentinel.id(), id);
        sentinel.ok("AUTH app secret");
        let state = fs::metadata(sentinel.dir().join("state")).unwrap();
        assert_eq!(state.mode() & 0o777, 0o600);
    });
}

#[test]
fn a_state_file_merges_back_into_a_config_that_stock_loads() {
    let group = Group::plan().replicas(1).start_servers();
    let (old, new) = (&group.servers[0], &group.servers[1]);
    let sentinel = group
        .fleet
        .prepare_sentinel(Flavor::Ours, &monitor_lines("m", old, 1, 5000));
    sentinel.append_config(&["sentinel state-config-file state", "user gone on >secret"]);
    sentinel.append_config(&monitor_lines("dropped", old, 9, 5000));
    sentinel.start();
    let id = sentinel.id();
    sentinel.ok("SENTINEL REMOVE dropped");
    sentinel.ok("ACL DELUSER gone");
    wait_until("a failover starts", || {
        !sentinel.call("SENTINEL FAILOVER m").is_error()
    });
    sentinel.wait_for_log("+switch-master");
    sentinel.ok("SENTINEL SET m down-after-milliseconds 7000");
    sentinel.ok("ACL SETUSER app on >secret");
    sentinel.kill();

    // The steps in docs/configuration.md.
    let (config, gone) = (
        sentinel.config(),
        ["state-config-file", "monitor", "known-"],
    );
    let stays = |line: &&str| {
        !gone
            .iter()
            .any(|word| line.starts_with(&format!("sentinel {word}")))
    };
    let state = fs::read_to_string(sentinel.dir().join("state")).unwrap();
    let notes = state
        .lines()
        .filter_map(|line| line.strip_prefix("#: removed-"));
    let removed: Vec<_> = notes.filter_map(|note| note.split(' ').nth(1)).collect();
    let is_about_the_rest = |line: &&str| !line.split(' ').any(|word| removed.contains(&word));
    let kept = config.lines().filter(stays).filter(is_about_the_rest);
    let merged: Vec<_> = kept
        .chain(state.lines().filter(|line| !line.starts_with('#')))
        .collect();
    for flavor in [Flavor::Redis, Flavor::Valkey, Flavor::Ours] {
        fs::write(sentinel.config_path(), merged.join("\n")).unwrap();
        sentinel.start_as(flavor);
        let master = sentinel.master("m");
        assert!(sentinel.names("m", new), "{flavor:?}");
        assert_eq!(master.number("config-epoch"), 1, "{flavor:?}");
        assert_eq!(master.number("down-after-milliseconds"), 7000, "{flavor:?}");
        assert_eq!(sentinel.id(), id, "{flavor:?}");
        assert!(sentinel.call("AUTH gone secret").is_error(), "{flavor:?}");
        sentinel.ok("AUTH app secret");
        sentinel.kill();
    }
}
