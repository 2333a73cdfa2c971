//! The image that holds nothing but the Sentinel. The Compose file's test has three of them fail over.

use std::fs;
use std::os::unix::fs::chown;
use std::process::Command;

use crate::container::{Image, volume};
use crate::manifest::{checkout, words};
use crate::support::*;

#[test]
fn it_is_healthy_alone_on_a_read_only_root_and_keeps_its_state_in_the_volume() {
    isolated(|| {
        let (fleet, image) = (Fleet::new(), Image::named("minimal"));
        let _names = Names::only_a_file(&fleet);
        let node = fleet.prepare_sentinel(Flavor::Ours, &[""]);
        node.set_endpoint(Endpoint::plain(([127, 0, 0, 1], 26379).into()));
        let (config, mut launch) = (
            checkout("packaging/compose/sentinel.conf"),
            image.launch(&[]),
        );
        // An engine gives a new volume the owner of the folder that it covers.
        let owner = run(Command::new("stat")
            .arg("-c%u")
            .arg(image.root.join("data")));
        let data = volume(&fleet, "data", owner.trim().parse().unwrap());
        launch.is_read_only = true;
        let container = launch
            .mount(&config, "/etc/redis/sentinel.conf", true)
            .mount(&data, "/data", false)
            .start(&fleet, &node);
        let health_check = &words(&image.config["Healthcheck"]["Test"])[1..];

        node.wait_for_log("+sdown master");
        assert!(container.exec(health_check));
        assert_eq!(container.uid(), 999);

        let id = node.id();
        node.ok("SENTINEL SET mymaster quorum 3");
        container.stop();
        container.start_again(&fleet);
        node.wait_until_listening();
        assert_eq!(node.id(), id);
        assert_eq!(node.master(MASTER_NAME).number("quorum"), 3);
        assert_eq!(fs::read_dir(data).unwrap().count(), 1);
    });
}

#[test]
fn both_images_have_the_licences_of_what_is_linked_in() {
    for (image, path) in [
        ("minimal", "LICENSES"),
        ("on-redis", "opt/sentinel/LICENSES"),
    ] {
        let text = fs::read_to_string(Image::named(image).root.join(path)).unwrap();
        for part in ["Tokio Contributors", "openssl-src", "GNU LESSER GENERAL"] {
            assert!(text.contains(part), "{image} lacks {part}");
        }
    }
}

#[test]
fn it_starts_on_the_settings_of_stocks_sample_config() {
    isolated(|| {
        let (fleet, image) = (Fleet::new(), Image::named("minimal"));
        let lines = [
            "pidfile /var/run/redis-sentinel.pid",
            "dir /tmp",
            "sentinel monitor mymaster 127.0.0.1 6379 2",
        ];
        let node = fleet.prepare_sentinel(Flavor::Ours, &[""]);
        let address = format!("bind {}\nport {}\n", node.ip(), node.port());
        fs::write(node.config_path(), address + &lines.join("\n")).unwrap();
        chown(node.config_path(), Some(999), None).unwrap();

        let launch = image.launch(&[]);
        let launch = launch.mount(&node.config_path(), "/etc/redis/sentinel.conf", false);
        launch.start(&fleet, &node);

        node.wait_until_listening();
        assert_eq!(node.master_addr(MASTER_NAME).unwrap(), "127.0.0.1:6379");
    });
}

#[test]
fn it_holds_one_program() {
    let image = Image::named("minimal");
    let listing = ["-type", "f", "-printf", "%s %P\n"];
    let files = run(Command::new("find").arg(&image.root).args(listing));
    let files: Vec<_> = files.lines().filter_map(|it| it.split_once(' ')).collect();
    let bytes: u64 = files.iter().map(|it| it.0.parse::<u64>().unwrap()).sum();
    println!("{} files, {bytes} bytes", files.len());
    let paths = files.iter().map(|file| file.1);
    let programs: Vec<_> = paths.filter(|path| path.contains("bin/")).collect();
    assert_eq!(programs, ["usr/local/bin/redis-sentinel"]);
}
