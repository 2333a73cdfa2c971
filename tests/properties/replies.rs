use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use redis_protocol::resp2::encode::extend_encode;
use redis_sentinel_rs::resp::{Frame, ReplyError, ReplyReader};

/// The replies, and the error that ended them, when the bytes arrive in pieces of this size.
fn read(bytes: &[u8], piece: usize) -> (Vec<Frame>, Option<ReplyError>) {
    let (mut reader, mut frames) = (ReplyReader::default(), Vec::new());
    for piece in bytes.chunks(piece) {
        if let Err(error) = reader.read(piece, |frame| frames.push(frame)) {
            return (frames, Some(error));
        }
    }
    (frames, None)
}

fn frame() -> impl Strategy<Value = Frame> {
    let leaf = prop_oneof![
        Just(Frame::Null),
        any::<i64>().prop_map(Frame::Integer),
        "[ -~é]{0,12}".prop_map(|text| Frame::SimpleString(text.into())),
        "[ -~é]{0,12}".prop_map(|text| Frame::Error(text.into())),
        vec(select(&b"a1*$\r\n\xff"[..]), 0..20).prop_map(|bytes| Frame::BulkString(bytes.into())),
    ];
    leaf.prop_recursive(5, 30, 4, |inner| vec(inner, 0..4).prop_map(Frame::Array))
}

/// Bytes that are nearly the protocol.
fn noise() -> impl Strategy<Value = Vec<u8>> {
    let tokens: [&[u8]; 18] = [
        b"*1\r\n",
        b"*2\r\n",
        b"*1\r\n*1\r\n*1\r\n",
        b"$1\r\na\r\n",
        b":1\r\n",
        b"+a\r\n",
        b"*",
        b"$",
        b":",
        b"+",
        b"-",
        b"0",
        b"1",
        b"9999999999",
        b"\r\n",
        b"\r",
        b"\n",
        b"\xff",
    ];
    vec(select(tokens.to_vec()), 0..20).prop_map(|tokens| tokens.concat())
}

proptest! {
    #![proptest_config(crate::seeded(2000))]

    #[test]
    fn replies_come_out_as_they_went_in(frames in vec(frame(), 0..4), piece in 1..40_usize) {
        let mut bytes = bytes::BytesMut::new();
        for frame in &frames {
            extend_encode(&mut bytes, frame, false).unwrap();
        }
        prop_assert_eq!(read(&bytes, piece), (frames, None));
    }

    #[test]
    fn any_split_of_any_bytes_reads_the_same(bytes in noise(), piece in 2..9_usize) {
        let whole = read(&bytes, usize::MAX);
        prop_assert_eq!(&read(&bytes, piece), &whole);
        prop_assert_eq!(&read(&bytes, 1), &whole);
    }
}
