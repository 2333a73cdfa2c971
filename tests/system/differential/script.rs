//! Runs a script. Each line is a request, quoted as in a config file, after any of these words:
//!
//! | Word | Meaning |
//! |---|---|
//! | `@name` | On this connection, which opens at its first use |
//! | `new` | Opens the connection afresh |
//! | `3x` | Reads this many replies instead of one. The end of the connection counts as a reply |
//! | `raw` | Sends the words as they are. `$LONG` stands for 70,000 digits |
//! | `valkey` | Only Valkey's reply will do, as Redis 7.0 lacks the feature |
//! | `sorted`, `types`, `outline` | Compares less: see [`masks`] |
//!
//! A word such as `$other.id` stands for that field of `CLIENT INFO` on the connection `@other`. A line with
//! only the words above sends nothing, and reads.

use std::collections::HashMap;
use std::io::ErrorKind;

use redis_sentinel_rs::config::split_words;

use super::masks;
use crate::support::*;

#[derive(Default)]
struct Step {
    connection: String,
    fresh: bool,
    replies: usize,
    raw: bool,
    only_valkey: bool,
    looser: Option<fn(Value) -> Value>,
    words: Vec<Vec<u8>>,
}

impl Step {
    fn parse(line: &str) -> Self {
        let mut step = Self {
            replies: 1,
            ..Self::default()
        };
        let mut words = split_words(line.as_bytes()).expect("balanced quotes");
        while let Some(word) = words
            .first()
            .map(|word| String::from_utf8_lossy(word).into_owned())
        {
            match word.as_bytes() {
                [b'@', ..] => step.connection = word[1..].to_owned(),
                [count @ b'0'..=b'9', b'x'] => step.replies = usize::from(count - b'0'),
                b"new" => step.fresh = true,
                b"raw" => step.raw = true,
                b"valkey" => step.only_valkey = true,
                b"sorted" => step.looser = Some(masks::sorted),
                b"types" => step.looser = Some(masks::types),
                b"outline" => step.looser = Some(masks::outline),
                _ => break,
            }
            words.remove(0);
        }
        Self { words, ..step }
    }
}

struct Session<'a> {
    node: &'a Node,
    protocol: u8,
    clients: HashMap<String, Client>,
}

impl Session<'_> {
    fn client(&mut self, name: &str) -> &mut Client {
        self.clients.entry(name.to_owned()).or_insert_with(|| {
            let mut client = self.node.client();
            client.call(&format!("HELLO {}", self.protocol));
            client
        })
    }

    fn expand(&mut self, word: &[u8]) -> Vec<u8> {
        let text = String::from_utf8_lossy(word);
        if text == "$LONG" {
            return vec![b'1'; 70_000];
        }
        let Some((connection, field)) =
            text.strip_prefix('$').and_then(|rest| rest.split_once('.'))
        else {
            return word.to_vec();
        };
        let info = self.client(connection).call("CLIENT INFO").text();
        let value = info
            .split(' ')
            .find_map(|pair| pair.strip_prefix(field)?.strip_prefix('='));
        value.expect("a field of CLIENT INFO").into()
    }

    fn take(&mut self, step: &Step) -> Vec<Value> {
        if step.fresh {
            self.clients.remove(&step.connection);
        }
        let words: Vec<_> = step.words.iter().map(|word| self.expand(word)).collect();
        let bytes = if step.raw || words.is_empty() {
            words.concat()
        } else {
            encode(&words)
        };
        let client = self.client(&step.connection);
        // Writing to a closed connection may fail or not. The read tells.
        let _ = client.send_raw(&bytes);
        let mut read = || match client.read() {
            Ok(value) => step.looser.unwrap_or(std::convert::identity)(masks::ids_and_times(value)),
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset
                ) =>
            {
                Value::Simple("(closed)".into())
            }
            Err(error) => panic!(
                "no reply to {:.200}: {error}",
                bytes.escape_ascii().to_string()
            ),
        };
        (0..step.replies).map(|_| read()).collect()
    }
}

pub fn run(script: &str, protocol: u8, sentinels: &[Node; 3]) {
    let mut sessions = sentinels.each_ref().map(|node| Session {
        node,
        protocol,
        clients: HashMap::new(),
    });
    let mut differences = String::new();
    for line in script
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
    {
        let step = Step::parse(line);
        let [ours, redis, valkey] = sessions.each_mut().map(|session| session.take(&step));
        if ours != valkey && (ours != redis || step.only_valkey) {
            differences +=
                &format!("\n{line}\n  ours   {ours:?}\n  redis  {redis:?}\n  valkey {valkey:?}");
        }
    }
    assert!(differences.is_empty(), "in RESP{protocol}:{differences}");
}
