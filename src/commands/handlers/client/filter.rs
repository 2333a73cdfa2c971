//! The filters of `CLIENT LIST` and `CLIENT KILL`.

use std::collections::BTreeSet;

use super::listing::flags;
use crate::commands::call::{choose, shown, yes_or_no};
use crate::commands::{Call, Client, ClientId, Failure};
use crate::resp::{Args, parse_integer};
use crate::sentinel::Instant;

/// Every flag that a stock client can have.
const KNOWN_FLAGS: &[u8] = b"OSMPxbtRBdcuAUreTIiEN";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    List,
    Kill,
}

type Test<'a> = Box<dyn Fn(&Client) -> bool + 'a>;

/// A client matches if it passes all the tests.
pub(super) struct Filter<'a> {
    /// With its keyword, and the result that lets a client through. A repeated keyword replaces the earlier test.
    tests: Vec<(String, bool, Test<'a>)>,
    ids: BTreeSet<ClientId>,
    excluded_ids: BTreeSet<ClientId>,
    skipped: Option<ClientId>,
}

impl<'a> Filter<'a> {
    pub fn parse(call: &Call, mut rest: Args<'a>, purpose: Purpose) -> Result<Self, Failure> {
        let skipped = (purpose == Purpose::Kill).then_some(call.client.id);
        let mut filter = Self {
            tests: Vec::new(),
            ids: BTreeSet::new(),
            excluded_ids: BTreeSet::new(),
            skipped,
        };
        while let Some(keyword) = rest.get(0) {
            let keyword = shown(keyword).to_ascii_lowercase();
            let value = rest.get(1).ok_or(Failure::SYNTAX)?;
            let mut values = 1;
            match keyword.as_str() {
                "id" => values = read_ids(rest.skip(1), purpose, &mut filter.ids)?,
                "not-id" => values = read_ids(rest.skip(1), purpose, &mut filter.excluded_ids)?,
                "skipme" => {
                    filter.skipped = yes_or_no(value)
                        .ok_or(Failure::SYNTAX)?
                        .then_some(call.client.id)
                }
                "maxage" => filter.set(
                    &keyword,
                    true,
                    at_least(&keyword, value, call.now, |client| client.connected)?,
                ),
                "idle" => filter.set(
                    &keyword,
                    true,
                    at_least(&keyword, value, call.now, |client| client.last_active)?,
                ),
                _ => {
                    let negated = keyword.strip_prefix("not-");
                    filter.set(
                        &keyword,
                        negated.is_none(),
                        property(call, negated.unwrap_or(&keyword), value)?,
                    );
                }
            }
            rest = rest.skip(1 + values);
        }
        Ok(filter)
    }

    fn set(&mut self, keyword: &str, wanted: bool, test: Test<'a>) {
        self.tests.retain(|(earlier, ..)| earlier != keyword);
        self.tests.push((keyword.into(), wanted, test));
    }

    pub fn matches(&self, client: &Client) -> bool {
        self.skipped != Some(client.id)
            && (self.ids.is_empty() || self.ids.contains(&client.id))
            && !self.excluded_ids.contains(&client.id)
            && self
                .tests
                .iter()
                .all(|(_, wanted, test)| test(client) == *wanted)
    }
}

/// Takes the numbers at the start of `words`, and counts them.
fn read_ids(words: Args, purpose: Purpose, ids: &mut BTreeSet<ClientId>) -> Result<usize, Failure> {
    let numbers: Vec<_> = words.iter().map_while(parse_integer).collect();
    if numbers.is_empty() {
        return Err(Failure::SYNTAX);
    }
    if purpose == Purpose::Kill && numbers.iter().any(|&id| id < 1) {
        return Err(Failure::fixed("ERR client-id should be greater than 0"));
    }
    ids.extend(numbers.iter().copied().map(ClientId));
    Ok(numbers.len())
}

fn number(what: &str, value: &[u8]) -> Result<i64, Failure> {
    parse_integer(value)
        .ok_or_else(|| Failure::err(format_args!("{what} is not an integer or out of range")))
}

fn at_least(
    keyword: &str,
    seconds: &[u8],
    now: Instant,
    since: fn(&Client) -> Instant,
) -> Result<Test<'static>, Failure> {
    match u64::try_from(number(keyword, seconds)?) {
        Ok(seconds @ 1..) => Ok(Box::new(move |client| {
            (now - since(client)).as_secs() >= seconds
        })),
        _ => Err(Failure::err(format_args!(
            "{keyword} should be greater than 0"
        ))),
    }
}

fn property<'a>(call: &Call, keyword: &str, value: &'a [u8]) -> Result<Test<'a>, Failure> {
    let unknown = |what| {
        Failure::err(format_args!(
            "Unknown {what} found in the provided filter: {}",
            shown(value)
        ))
    };
    Ok(match keyword {
        "type" => Box::new(of_type(value)?),
        "addr" => Box::new(move |client| client.origin.peer().as_bytes() == value),
        "laddr" => Box::new(move |client| client.origin.local().as_bytes() == value),
        "ip" => Box::new(move |client| {
            client
                .origin
                .peer_ip()
                .is_some_and(|ip| ip.to_string().as_bytes() == value)
        }),
        "name" => Box::new(move |client| client.name.as_bytes() == value),
        "lib-name" => Box::new(move |client| client.library.as_bytes() == value),
        "lib-ver" => Box::new(move |client| client.library_version.as_bytes() == value),
        "user" if call.server.acl.user(value).is_some() => {
            Box::new(move |client| client.user.as_bytes() == value)
        }
        "user" => {
            return Err(Failure::err(format_args!(
                "No such user '{}'",
                shown(value)
            )));
        }
        "flags" if value.iter().all(|flag| KNOWN_FLAGS.contains(flag)) => {
            let wanted: BTreeSet<_> = value.iter().copied().map(char::from).collect();
            Box::new(move |client| wanted.iter().all(|&flag| flags(client).contains(flag)))
        }
        "flags" => return Err(unknown("flags")),
        "capa" if value.iter().all(|&capability| capability == b'r') => {
            Box::new(move |_| value.is_empty())
        }
        "capa" => return Err(unknown("capa")),
        "db" => match number("DB", value)? {
            database @ 0..16 => Box::new(move |_| database == 0),
            _ => return Err(Failure::fixed("ERR DB number should be between 0 and 15")),
        },
        _ => return Err(Failure::SYNTAX),
    })
}

fn of_type(name: &[u8]) -> Result<impl Fn(&Client) -> bool + use<>, Failure> {
    let subscribes = [
        ("normal", Some(false)),
        ("pubsub", Some(true)),
        ("master", None),
        ("primary", None),
        ("replica", None),
        ("slave", None),
    ];
    let wanted = choose(name, &subscribes)
        .ok_or_else(|| Failure::err(format_args!("Unknown client type '{}'", shown(name))))?;
    Ok(move |client: &Client| wanted == Some(client.is_subscriber()))
}
