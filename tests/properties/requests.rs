use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use redis_sentinel_rs::config::join_words;
use redis_sentinel_rs::resp::{
    Limits, Protocol, ProtocolError, Reply, ReplyReader, RequestParser, encode_command,
};

type Request = Vec<Vec<u8>>;

/// The requests, and the error that ended them, when the bytes arrive in pieces of these sizes.
fn parse(bytes: &[u8], pieces: &[usize], limits: Limits) -> (Vec<Request>, Option<ProtocolError>) {
    let (mut parser, mut requests) = (RequestParser::default(), Vec::new());
    let (mut used, mut arrived) = (0, 0);
    for piece in pieces.iter().cycle() {
        arrived = bytes.len().min(arrived + piece);
        loop {
            match parser.parse(&bytes[used..arrived], limits) {
                Ok(Some((words, size))) => {
                    requests.push(words.iter().map(Vec::from).collect());
                    used += size;
                }
                Ok(None) if arrived == bytes.len() => return (requests, None),
                Ok(None) => break,
                Err(error) => return (requests, Some(error)),
            }
        }
    }
    unreachable!("there is at least one piece")
}

fn word() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![
        vec(select(&b"a1*$ \r\n\"'\\"[..]), 0..12),
        vec(any::<u8>(), 0..130)
    ]
}

/// Bytes that are nearly the protocol.
fn noise() -> impl Strategy<Value = Vec<u8>> {
    let tokens = [
        "*1\r\n",
        "*2\r\n",
        "*11\r\n",
        "$1\r\na\r\n",
        "$0\r\n\r\n",
        "$2\r\n",
        "*",
        "$",
        "-",
        "0",
        "1",
        "99999999999",
        "\r\n",
        "\r",
        "\n",
        "a",
        " ",
        "\"",
        "'",
        "\\",
    ];
    vec(select(tokens.to_vec()), 0..20).prop_map(|tokens| tokens.concat().into_bytes())
}

proptest! {
    #![proptest_config(crate::seeded(2000))]

    #[test]
    fn requests_come_out_as_they_went_in(sent in vec((vec(word(), 0..13), any::<bool>()), 0..4), pieces in vec(1..40_usize, 1..5)) {
        let mut bytes = Vec::new();
        for (words, typed) in &sent {
            if *typed {
                bytes.extend([b" ", &join_words(words)[..], b"\r\n"].concat());
            } else {
                encode_command(&mut bytes, &words.iter().map(Vec::as_slice).collect::<Vec<_>>());
            }
        }
        let requests = sent.into_iter().map(|(words, _)| words).collect();
        prop_assert_eq!(parse(&bytes, &pieces, Limits::AfterAuth), (requests, None));
    }

    #[test]
    fn any_split_of_any_bytes_parses_the_same(
        bytes in noise(),
        pieces in vec(1..9_usize, 1..5),
        limits in select(vec![Limits::BeforeAuth, Limits::AfterAuth]),
    ) {
        let whole = parse(&bytes, &[bytes.len()], limits);
        prop_assert_eq!(&parse(&bytes, &pieces, limits), &whole);
        prop_assert_eq!(&parse(&bytes, &[1], limits), &whole);
    }

    #[test]
    fn a_word_that_is_echoed_stays_one_reply(word in word()) {
        let (mut bytes, text) = (Vec::new(), String::from_utf8_lossy(&word));
        let mut reply = Reply::new(&mut bytes, Protocol::Resp2);
        reply.error(&text);
        reply.status(&text);
        reply.bulk(&word);
        reply.bulk_joined([&*text, &*text], b',');
        let mut count = 0;
        ReplyReader::default().read(&bytes, |_| count += 1).unwrap();
        prop_assert_eq!(count, 4);
    }
}
