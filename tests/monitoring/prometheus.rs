//! The metrics and the sample alert rules, as `promtool` sees them.

use std::fs::{self, File};
use std::process::Command;

use crate::support::*;

fn promtool(args: &[&str]) -> Command {
    let mut command = Command::new(find_program("promtool"));
    command.args(args).current_dir(env!("CARGO_MANIFEST_DIR"));
    command
}

#[test]
fn promtool_accepts_the_metrics_and_the_rules_name_only_those_that_exist() {
    let group = Group::plan().sentinels(&[Flavor::Ours]).start();
    let sentinel = &group.sentinels[0];
    let web = Web::serve(&group.fleet, sentinel);
    group.wait_until_settled();
    let new = group.crash_master();
    let nowhere = group.fleet.spare_addr();
    sentinel.ok(&format!(
        r#"SENTINEL MONITOR a"}}\é {} {} 2"#,
        nowhere.ip(),
        nowhere.port()
    ));
    let metrics = wait_for("the lag is known again", || {
        Some(web.get("/metrics").body).filter(|text| {
            text.contains(&new.addr().to_string())
                && text.contains("lag_bytes{")
                && text.contains('é')
        })
    });
    let file = group.fleet.dir().join("metrics");
    fs::write(&file, &metrics).unwrap();
    run(promtool(&["check", "metrics"]).stdin(File::open(file).unwrap()));

    let rules = include_str!("../../packaging/alerts.yml");
    let words = rules.split(|c: char| !c.is_alphanumeric() && c != '_');
    for name in words.filter(|word| word.starts_with("sentinel_")) {
        assert!(
            metrics.contains(&format!("# TYPE {name} ")),
            "no metric is called {name}"
        );
    }
    let manual = include_str!("../../docs/monitoring.md");
    for line in metrics
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE sentinel_"))
    {
        let name = line.split(' ').next().unwrap();
        assert!(
            manual.contains(&format!("`{name}`")),
            "the manual lacks {name}"
        );
    }
}

#[test]
fn the_alert_rules_load_and_fire() {
    run(&mut promtool(&["check", "rules", "packaging/alerts.yml"]));
    run(&mut promtool(&[
        "test",
        "rules",
        "tests/monitoring/alerts-test.yml",
    ]));
}
