//! Replies, with their wire types kept.

use std::fmt;
use std::ops::Index;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value {
    Simple(String),
    Error(String),
    Integer(i64),
    /// Bytes that are not UTF-8 are replaced; `Client::read_raw` gives the exact ones.
    Bulk(String),
    Array(Vec<Value>),
    /// `$-1`
    NullBulk,
    /// `*-1`
    NullArray,
    /// RESP3's `_`
    Null,
    Boolean(bool),
    Double(String),
    BigNumber(String),
    /// The text after the `txt:` prefix.
    Verbatim(String),
    Map(Vec<(Value, Value)>),
    Set(Vec<Value>),
    Push(Vec<Value>),
}

impl Value {
    /// The text of any single value, errors included.
    #[track_caller]
    pub fn text(&self) -> String {
        match self {
            Self::Simple(text)
            | Self::Error(text)
            | Self::Bulk(text)
            | Self::Double(text)
            | Self::BigNumber(text)
            | Self::Verbatim(text) => text.clone(),
            Self::Integer(number) => number.to_string(),
            other => panic!("expected a single value, got {other:?}"),
        }
    }

    #[track_caller]
    pub fn integer(&self) -> i64 {
        match self {
            Self::Integer(number) => *number,
            other => panic!("expected an integer, got {other:?}"),
        }
    }

    #[track_caller]
    pub fn items(&self) -> &[Value] {
        match self {
            Self::Array(items) | Self::Set(items) | Self::Push(items) => items,
            other => panic!("expected a list, got {other:?}"),
        }
    }

    #[track_caller]
    pub fn texts(&self) -> Vec<String> {
        self.items().iter().map(Self::text).collect()
    }

    /// A map, or a flat list of names and values.
    #[track_caller]
    pub fn record(&self) -> Record {
        Record(match self {
            Self::Map(pairs) => pairs
                .iter()
                .map(|(name, value)| (name.text(), value.text()))
                .collect(),
            flat => flat
                .items()
                .chunks(2)
                .map(|pair| (pair[0].text(), pair[1].text()))
                .collect(),
        })
    }

    #[track_caller]
    pub fn error(&self) -> &str {
        match self {
            Self::Error(text) => text,
            other => panic!("expected an error, got {other:?}"),
        }
    }

    pub fn is_error(&self) -> bool {
        matches!(self, Self::Error(_))
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null | Self::NullBulk | Self::NullArray)
    }
}

/// `assert_eq!(reply, "OK")` holds for a simple or bulk string with that text.
impl PartialEq<&str> for Value {
    fn eq(&self, expected: &&str) -> bool {
        matches!(self, Self::Simple(text) | Self::Bulk(text) if text == expected)
    }
}

/// Named fields in their order, from a reply or from `INFO`. Indexing panics on a missing one.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Record(pub Vec<(String, String)>);

impl Record {
    pub fn from_info(text: &str) -> Self {
        let fields = text.lines().filter_map(|line| line.split_once(':'));
        Self(
            fields
                .map(|(name, value)| (name.to_owned(), value.to_owned()))
                .collect(),
        )
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0
            .iter()
            .find(|(field, _)| field == name)
            .map(|(_, value)| value.as_str())
    }

    #[track_caller]
    pub fn number(&self, name: &str) -> i64 {
        self[name]
            .parse()
            .unwrap_or_else(|_| panic!("{name} is no number in {self:?}"))
    }

    pub fn has_flag(&self, flag: &str) -> bool {
        self["flags"].split(',').any(|present| present == flag)
    }

    /// `ip:port` of an instance.
    pub fn addr(&self) -> String {
        format!("{}:{}", &self["ip"], &self["port"])
    }
}

impl Index<&str> for Record {
    type Output = str;

    #[track_caller]
    fn index(&self, name: &str) -> &str {
        self.get(name)
            .unwrap_or_else(|| panic!("no field {name} in {self:?}"))
    }
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map()
            .entries(self.0.iter().map(|(name, value)| (name, value)))
            .finish()
    }
}
