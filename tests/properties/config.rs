use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use proptest::collection::{btree_map, btree_set, vec};
use proptest::option;
use proptest::prelude::*;
use proptest::sample::select;
use redis_sentinel_rs::config::*;

type Disk = BTreeMap<PathBuf, Vec<u8>>;

const MAIN: &str = "/main.conf";
const SCRIPT: &str = "/a \"script\"";
const AWKWARD_TEXT: &str = "[ab \"'\\\\#\r\né]{1,6}";

fn disk(main: impl Into<Vec<u8>>) -> Disk {
    [(MAIN.into(), main.into()), (SCRIPT.into(), Vec::new())].into()
}

fn read(disk: &Disk) -> Result<(Loaded, Writer), LoadError> {
    load(Path::new(MAIN), &[], disk)
}

/// Starts on these files, saves a state and returns the saved text.
fn save(disk: &mut Disk, state: &SentinelConfig) -> Vec<u8> {
    let (_, mut writer) = read(disk).unwrap();
    let text = writer.render(&Snapshot {
        sentinel: state.clone(),
        ..Snapshot::default()
    });
    disk.insert(writer.path().into(), text.clone());
    text
}

fn sorted(mut state: SentinelConfig) -> SentinelConfig {
    state.masters.sort_by(|a, b| a.name.cmp(&b.name));
    for master in state.masters.iter_mut().map(std::sync::Arc::make_mut) {
        master.replicas.sort();
        master.peers.sort_by(|a, b| a.address.cmp(&b.address));
    }
    state
}

fn loaded_state(disk: &Disk) -> SentinelConfig {
    sorted(read(disk).unwrap().0.sentinel)
}

fn address() -> impl Strategy<Value = Address> {
    (select(&["127.0.1.1", "::1", "Host.test"][..]), 1..3u16)
        .prop_map(|(host, port)| Address::new(host, port))
}

fn secret() -> impl Strategy<Value = Option<Secret>> {
    option::of(vec(any::<u8>(), 1..6).prop_map(Secret::new))
}

fn period() -> impl Strategy<Value = Duration> {
    select(&[1, 30_000, 180_000, i64::MAX as u64][..]).prop_map(Duration::from_millis)
}

prop_compose! {
    fn master_options()(
        quorum in 1..3u32,
        (down_after, failover_timeout) in (period(), period()),
        (reboot, forget_after) in (option::of(period()), option::of(period())),
        (crash_down_after, fence_after) in (option::of(period()), option::of(period())),
        (parallel_syncs, min_replicas) in (0..3u32, 0..3u32),
        (auth_user, auth_password) in (option::of(AWKWARD_TEXT), secret()),
        (notifies, reconfigures, restart_guard) in any::<(bool, bool, bool)>(),
        renamed_commands in btree_map("CONFIG|info", AWKWARD_TEXT, 0..3),
    ) -> MasterOptions {
        MasterOptions {
            quorum, down_after, failover_timeout, parallel_syncs, auth_user, auth_password,
            renamed_commands, restart_guard, forget_after, crash_down_after, fence_after,
            min_replicas_to_failover: std::num::NonZeroU32::new(min_replicas),
            notification_script: notifies.then(|| SCRIPT.into()),
            client_reconfig_script: reconfigures.then(|| SCRIPT.into()),
            reboot_down_after: reboot.unwrap_or_default(),
        }
    }
}

prop_compose! {
    fn master()(
        address in address(),
        options in master_options(),
        replicas in btree_set(address(), 0..4),
        peers in btree_set(address(), 0..4),
        first_id in 0..3u8,
        appointed_in in option::of(0..3u8),
    ) -> MasterConfig {
        let peers = peers.into_iter().zip(first_id..);
        let peer = |(address, id)| KnownPeer { address, id: Some(RunId::from_digest([id; 20])) };
        MasterConfig {
            options,
            appointment: appointed_in.map(|epoch| format!("{epoch},0,::1,6379,{0:040},{0:040},{0:040},?", 7)),
            replicas: replicas.into_iter().collect(),
            peers: peers.map(peer).collect(),
            ..MasterConfig::new("", address, 1)
        }
    }
}

prop_compose! {
    /// Few names and addresses, so that two states have much in common.
    fn state(epoch: u64)(
        masters in btree_map(select(&["m", "M", "two words", "é\\#", "\"'"][..]), master(), 0..4),
        (announce_ip, peer_user) in (option::of(AWKWARD_TEXT), option::of(AWKWARD_TEXT)),
        announce_port in option::of(1..3u16),
        peer_password in secret(),
        (announce_hostnames, deny_scripts_reconfig) in any::<(bool, bool)>(),
    ) -> SentinelConfig {
        let epoch = Epoch::new(epoch).unwrap();
        let named = |(name, master): (&str, _)| {
            MasterConfig { name: name.into(), config_epoch: epoch, leader_epoch: epoch, ..master }
        };
        SentinelConfig {
            id: Some(RunId::from_digest([0xff; 20])),
            current_epoch: epoch,
            masters: masters.into_iter().map(named).map(Into::into).collect(),
            options: SentinelOptions {
                announce_ip, announce_port, peer_user, peer_password, announce_hostnames, deny_scripts_reconfig,
                resolve_hostnames: true,
            },
        }
    }
}

/// Lines that are mostly made of a config's words, so that some of them load.
fn jumble() -> impl Strategy<Value = Vec<u8>> {
    const PIECES: &[&str] = &[
        "\nsentinel monitor m ::1 1 1",
        "\nsentinel known-replica m ::1 1",
        "\nsentinel auth-pass m x",
        "\nsentinel config-epoch m 1",
        "\nsentinel rename-command m a b",
        "\nuser u",
        "\nloglevel debug",
        "\nbind ::1",
        "\ninclude /*",
        "\nsentinel",
        "\n#",
        "\n",
        "\r",
        " ",
        " m",
        "0",
        "\"",
        "''",
        "\\",
        "\u{feff}",
    ];
    let piece = prop_oneof![
        30 => select(PIECES).prop_map(|piece| piece.as_bytes().to_vec()),
        1 => vec(any::<u8>(), 1..3),
    ];
    vec(piece, 0..8).prop_map(|pieces| pieces.concat())
}

proptest! {
    #![proptest_config(crate::seeded(200))]

    #[test]
    fn each_saved_state_reads_back_and_the_users_lines_stay(first in state(1), second in state(2)) {
        let mine = "# mine\n  Port 1\n";
        let mut disk = disk(mine);
        for state in [first, second] {
            let text = save(&mut disk, &state);
            prop_assert_eq!(loaded_state(&disk), sorted(state.clone()));
            prop_assert!(text.starts_with(mine.as_bytes()));
            prop_assert_eq!(save(&mut disk, &state), text);
        }
    }

    #[test]
    fn skipping_unchanged_masters_changes_nothing(first in state(1), mut second in state(1)) {
        second.masters.retain(|master| first.masters.iter().take(2).all(|kept| kept.name != master.name));
        second.masters.extend(first.masters.iter().take(2).cloned());
        let mut disk = disk("");
        let (_, mut long_running) = read(&disk).unwrap();
        for sentinel in [first.clone(), second, first] {
            let after_a_restart = save(&mut disk, &sentinel);
            let text = long_running.render(&Snapshot { sentinel, ..Snapshot::default() });
            prop_assert_eq!(&text, &after_a_restart);
            long_running.note_saved(text);
        }
    }

    #[test]
    fn a_state_file_reads_back_over_any_config(configured in state(1), running in state(2)) {
        let config = save(&mut disk(""), &configured);
        let mut disk = disk([&config[..], b"sentinel state-config-file /state"].concat());
        let text = save(&mut disk, &running);
        prop_assert_eq!(loaded_state(&disk), sorted(running.clone()));
        prop_assert_eq!(save(&mut disk, &running), text);
    }

    #[test]
    fn addresses_and_options_read_back_over_any_included_file(included in state(1), running in state(2)) {
        let included = save(&mut disk(""), &included);
        let mut disk = disk("include /included");
        disk.insert("/included".into(), included);
        save(&mut disk, &running);
        let loaded = loaded_state(&disk);
        prop_assert_eq!(loaded.options, running.options);
        for master in running.masters {
            let found = loaded.masters.iter().find(|found| found.name == master.name).unwrap();
            prop_assert_eq!((&found.address, &found.options), (&master.address, &master.options));
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded(5000))]

    #[test]
    fn any_text_is_refused_or_survives_a_save(text in jumble()) {
        let mut disk = disk(text);
        if let Ok((loaded, _)) = read(&disk) {
            save(&mut disk, &loaded.sentinel);
            prop_assert_eq!(loaded_state(&disk), sorted(loaded.sentinel));
        }
    }

    #[test]
    fn any_words_survive_quoting(words in vec(vec(any::<u8>(), 0..6), 0..4)) {
        prop_assert_eq!(split_words(&join_words(&words)), Ok(words));
    }
}
