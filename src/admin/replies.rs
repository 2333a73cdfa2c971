//! Reading what a Sentinel replies. Whatever has another shape reads as empty.

use std::collections::HashMap;
use std::str::FromStr;

use crate::config::Address;
use crate::resp::Frame;

/// The fields of a record, or the lines of an INFO text.
#[derive(Default)]
pub struct Fields(HashMap<String, String>);

impl Fields {
    pub fn of_record(record: &Frame) -> Self {
        let pairs = items(record).chunks_exact(2);
        Self(pairs.map(|pair| (text(&pair[0]), text(&pair[1]))).collect())
    }

    pub fn of_info(info: &Frame) -> Self {
        let info = text(info);
        let pairs = info.lines().filter_map(|line| line.split_once(':'));
        Self(
            pairs
                .map(|(name, value)| (name.into(), value.into()))
                .collect(),
        )
    }

    pub fn get(&self, name: &str) -> Option<&String> {
        self.0.get(name)
    }

    pub fn values(&self) -> impl Iterator<Item = &String> {
        self.0.values()
    }

    pub fn text(&self, name: &str) -> &str {
        self.get(name).map_or("", String::as_str)
    }

    pub fn number<T: FromStr>(&self, name: &str) -> Option<T> {
        self.text(name).parse().ok()
    }

    pub fn has_flag(&self, flag: &str) -> bool {
        self.text("flags").split(',').any(|set| set == flag)
    }

    pub fn address(&self, host: &str, port: &str) -> Address {
        Address::new(self.text(host), self.number(port).unwrap_or(0))
    }
}

pub fn items(frame: &Frame) -> &[Frame] {
    match frame {
        Frame::Array(items) => items,
        _ => &[],
    }
}

pub fn bytes(frame: &Frame) -> &[u8] {
    match frame {
        Frame::BulkString(bytes) => bytes,
        _ => &[],
    }
}

pub fn text(frame: &Frame) -> String {
    String::from_utf8_lossy(bytes(frame)).into()
}
