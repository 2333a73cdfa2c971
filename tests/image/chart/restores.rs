//! Backups and copies of volumes, as "Restoring a backup" in docs/chart.md describes them.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::chown;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::json;

use super::release::*;
use crate::kubernetes::Cluster;
use crate::support::*;

fn copy(from: &Path, to: &Path) {
    run(Command::new("cp").arg("-a").arg(from).arg(to));
}

/// A cluster whose pods are gone, and a copy of its last master's volume that lacks the key `later`.
fn stopped_after_a_backup() -> (Cluster, PathBuf) {
    let mut cluster = without_proxy();
    // From now on only the state files know the master.
    cluster.delete(0);
    cluster.create(0);
    write_data(&cluster);
    let (master, backup) = (settle(&cluster), cluster.fleet.dir().join("backup"));
    cluster.pods[master].server().ok("SAVE");
    copy(&cluster.data_volume(master), &backup);
    cluster.pods[master].server().ok("SET later 1");
    (0..cluster.pods.len()).for_each(|ordinal| cluster.lose(ordinal));
    (cluster, backup)
}

#[track_caller]
fn assert_starts_with_the_backup(cluster: &mut Cluster) {
    cluster.create_missing();
    let master = cluster.pods[settle(cluster)].server();
    assert_all_have_the_data(cluster);
    assert_eq!(master.ok("EXISTS later").integer(), 0);
    assert_eq!(BTreeSet::from_iter(sentinel_ids(cluster)).len(), 3);
}

#[test]
fn a_snapshot_file_is_restored() {
    isolated(|| {
        let (mut cluster, backup) = stopped_after_a_backup();

        for volume in [0, 1, 2].map(|ordinal| cluster.data_volume(ordinal)) {
            fs::remove_dir_all(volume.join("appendonlydir")).unwrap();
            fs::copy(backup.join("dump.rdb"), volume.join("appendonly.aof")).unwrap();
            chown(volume.join("appendonly.aof"), Some(999), None).unwrap();
        }

        assert_starts_with_the_backup(&mut cluster);
    });
}

#[test]
fn one_volume_is_restored_as_all_of_them() {
    isolated(|| {
        let (mut cluster, backup) = stopped_after_a_backup();

        for volume in [0, 1, 2].map(|ordinal| cluster.data_volume(ordinal)) {
            fs::remove_dir_all(&volume).unwrap();
            copy(&backup, &volume);
        }

        assert_starts_with_the_backup(&mut cluster);
    });
}

#[test]
fn a_release_on_copied_volumes_knows_nothing_of_the_original() {
    isolated(|| {
        let (mut cluster, backup) = stopped_after_a_backup();
        let original = format!(".{RELEASE}.");
        let values = json!({"auth": {"secret": RELEASE}, "proxy": {"enabled": false}});

        cluster.objects.delete_all("StatefulSet");
        cluster.pods.clear();
        cluster.objects.apply(&render_as("copy", &values));
        for ordinal in 0..3 {
            copy(
                &backup,
                &cluster.fleet.dir().join(format!("data-copy-{ordinal}")),
            );
        }

        assert_starts_with_the_backup(&mut cluster);
        for ordinal in 0..3 {
            let state = |name| fs::read_to_string(cluster.data_volume(ordinal).join(name)).unwrap();
            assert!(!state("sentinel.state").contains(&original));
            assert!(state("sentinel.state.copied").contains(&original));
        }
    });
}
