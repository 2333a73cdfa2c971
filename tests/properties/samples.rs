//! The checks of the fuzz targets, on their samples and on damaged copies of those.

use std::fs;
use std::path::Path;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::TestRunner;

use crate::checks;

const INSERTS: &[&[u8]] = &[
    b"",
    b"\r",
    b"\n",
    b" ",
    b",",
    b"\"",
    b"\\",
    b"*",
    b"-",
    b"0",
    b"\0",
    b"\xff",
    b"9223372036854775807",
];

fn samples(target: &str) -> Vec<Vec<u8>> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/fuzz/samples")
        .join(target);
    let mut samples: Vec<_> = fs::read_dir(folder)
        .unwrap()
        .map(|file| fs::read(file.unwrap().path()).unwrap())
        .collect();
    samples.sort();
    samples
}

fn damaged(samples: Vec<Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    let edit = (any::<Index>(), 0..3_usize, select(INSERTS));
    (select(samples), vec(edit, 1..4)).prop_map(|(mut bytes, edits)| {
        for (place, removed, inserted) in edits {
            let start = place.index(bytes.len() + 1);
            bytes.splice(
                start..bytes.len().min(start + removed),
                inserted.iter().copied(),
            );
        }
        bytes
    })
}

fn holds(target: &str, check: fn(&[u8])) {
    let samples = samples(target);
    samples.iter().for_each(|sample| check(sample));
    let outcome = TestRunner::new(crate::seeded(200)).run(&damaged(samples), |input| {
        check(&input);
        Ok(())
    });
    outcome.unwrap();
}

macro_rules! targets {
    ($($name:ident)*) => {$(
        #[test]
        fn $name() {
            holds(stringify!($name), checks::$name);
        }
    )*};
}

targets!(requests replies info hellos globs acl config session);
