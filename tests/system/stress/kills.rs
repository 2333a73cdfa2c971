//! SIGKILL while a stream of votes keeps the Sentinel saving.

use std::fs;
use std::thread;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::setting;
use crate::support::*;

/// Enough for a file of many pages, which no single step of the kernel writes.
const COMMENTS: usize = 12;
const COMMENT_BYTES: usize = 4000;
const CANDIDATE: &str = "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa";
const RIVAL: &str = "bbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb";

#[test]
fn no_vote_is_forgotten_when_the_file_is_replaced() {
    let fleet = Fleet::new();
    let ballot = Ballot::prepare(&fleet);
    ballot.kill_again_and_again("replacing the file");
}

#[test]
fn no_vote_is_forgotten_when_the_file_is_overwritten() {
    isolated(|| {
        let fleet = Fleet::new();
        let ballot = Ballot::prepare(&fleet);
        let path = ballot.sentinel.config_path();
        bind_mount(&path, &path);
        ballot.kill_again_and_again("overwriting the file");
        assert!(ballot.sentinel.logged("in place") > 0);
        ballot.sentinel.kill();
        run(std::process::Command::new("umount").arg(path));
    });
}

fn comment() -> String {
    format!("# {}", "x".repeat(COMMENT_BYTES))
}

struct Ballot {
    sentinel: Node,
    /// `ip port` of the masters that are voted on in turn.
    masters: [String; 2],
}

impl Ballot {
    fn prepare(fleet: &Fleet) -> Self {
        let masters = [(); 2].map(|()| fleet.spare_addr().to_string().replace(':', " "));
        let mut lines = vec![
            format!("sentinel monitor m0 {} 2", masters[0]),
            "sentinel failover-timeout m0 1".into(),
        ];
        lines.extend(vec![comment(); COMMENTS]);
        lines.push(format!("sentinel monitor m1 {} 2", masters[1]));
        Self {
            sentinel: fleet.prepare_sentinel(Flavor::Ours, &lines),
            masters,
        }
    }

    fn kill_again_and_again(&self, method: &str) {
        let kills = setting("CHAOS_KILLS", 10);
        let mut random = StdRng::seed_from_u64(setting("CHAOS_SEED", 1));
        let (mut epoch, mut votes, mut unanswered) = (0, 0, 0);
        self.sentinel.start();
        let id = self.sentinel.id();
        for _ in 0..kills {
            let mut client = self.sentinel.client();
            self.next_vote(&mut client, &mut epoch).unwrap();
            let mut granted = vec![epoch];
            let life = Duration::from_micros(random.random_range(0..20_000));
            thread::scope(|scope| {
                scope.spawn(|| {
                    thread::sleep(life);
                    self.kill_at_next_write();
                });
                while self.next_vote(&mut client, &mut epoch).is_ok() {
                    granted.push(epoch);
                }
            });
            votes += granted.len();
            self.sentinel.start();
            assert_eq!(self.sentinel.id(), id);
            let (config, comment) = (self.sentinel.config(), comment());
            assert_eq!(
                config.lines().filter(|line| *line == comment).count(),
                COMMENTS
            );
            granted
                .iter()
                .rev()
                .take(2)
                .for_each(|&epoch| self.assert_remembered(epoch));
            unanswered += usize::from(self.saved_vote(epoch) == epoch);
        }
        assert_eq!(
            self.files().len(),
            2,
            "only the config and the log stay: {:?}",
            self.files()
        );
        println!(
            "{method}: {kills} kills, {votes} votes granted, none forgotten; \
             {unanswered} kills fell between writing a vote and granting it"
        );
    }

    /// Most of a save is spent waiting for the disk, so a kill at a random moment would rarely hit the writing.
    fn kill_at_next_write(&self) {
        let stamp =
            |path: &std::path::Path| fs::metadata(path).and_then(|file| file.modified()).ok();
        let stamps = || {
            (
                stamp(self.sentinel.dir()),
                stamp(&self.sentinel.config_path()),
            )
        };
        let (before, start) = (stamps(), std::time::Instant::now());
        while stamps() == before && start.elapsed() < seconds(1) {}
        self.sentinel.kill();
    }

    fn files(&self) -> Vec<std::ffi::OsString> {
        fs::read_dir(self.sentinel.dir())
            .unwrap()
            .map(|file| file.unwrap().file_name())
            .collect()
    }

    /// Gets a vote in a new epoch. A line early in the file changes its length too, which moves all the rest.
    fn next_vote(&self, client: &mut Client, epoch: &mut i64) -> std::io::Result<()> {
        *epoch += 1;
        let timeout = 10_i64.pow(3 + *epoch as u32 % 7);
        let change = encode(&[
            "SENTINEL",
            "SET",
            "m0",
            "failover-timeout",
            &timeout.to_string(),
        ]);
        let request = self.request(*epoch, CANDIDATE);
        client.send_raw(&[encode(&request.split(' ').collect::<Vec<_>>()), change].concat())?;
        let granted = [CANDIDATE.to_owned(), epoch.to_string()];
        if client.read()?.texts()[1..] == granted {
            // The vote counts even if the kill comes before the next reply.
            let _ = client.read();
            return Ok(());
        }
        // After a slow save the vote is not told until it is asked for again.
        client.read()?;
        assert_eq!(client.try_call(&request)?.texts()[1..], granted);
        Ok(())
    }

    fn request(&self, epoch: i64, candidate: &str) -> String {
        format!(
            "SENTINEL IS-MASTER-DOWN-BY-ADDR {} {epoch} {candidate}",
            self.masters[epoch as usize % 2]
        )
    }

    /// The last vote in the file for the master that `epoch` was about.
    fn saved_vote(&self, epoch: i64) -> i64 {
        let prefix = format!("sentinel leader-epoch m{} ", epoch % 2);
        let config = self.sentinel.config();
        config
            .lines()
            .find_map(|line| line.strip_prefix(&prefix))
            .map_or(0, |text| text.parse().unwrap())
    }

    fn assert_remembered(&self, epoch: i64) {
        assert!(
            self.saved_vote(epoch) >= epoch,
            "the vote in epoch {epoch} is not in the file"
        );
        let answer = self.sentinel.ok(&self.request(epoch, RIVAL)).texts();
        assert_ne!(answer[1], RIVAL, "a second vote in epoch {epoch}");
    }
}
