use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use redis_sentinel_rs::glob::{matches, matches_ignoring_case};

/// A pattern as a tree, so that its meaning is known without parsing it.
#[derive(Clone, Debug)]
enum Element {
    Star,
    Any,
    Byte(u8),
    Range { negated: bool, from: u8, to: u8 },
}

fn byte() -> impl Strategy<Value = u8> {
    select(&b"aaabbc*[\\\xff"[..])
}

fn element() -> impl Strategy<Value = Element> {
    prop_oneof![
        3 => Just(Element::Star),
        1 => Just(Element::Any),
        3 => byte().prop_map(Element::Byte),
        1 => (any::<bool>(), b'a'..=b'c', b'a'..=b'c').prop_map(|(negated, from, to)| Element::Range { negated, from, to }),
    ]
}

fn spell(pattern: &[Element]) -> Vec<u8> {
    let spell = |element: &Element| match *element {
        Element::Star => vec![b'*'],
        Element::Any => vec![b'?'],
        Element::Byte(byte) if byte.is_ascii_punctuation() => vec![b'\\', byte],
        Element::Byte(byte) => vec![byte],
        Element::Range {
            negated: false,
            from,
            to,
        } => vec![b'[', from, b'-', to, b']'],
        Element::Range {
            negated: true,
            from,
            to,
        } => vec![b'[', b'^', from, b'-', to, b']'],
    };
    pattern.iter().flat_map(spell).collect()
}

fn try_every_split(pattern: &[Element], text: &[u8]) -> bool {
    let Some((first, rest)) = pattern.split_first() else {
        return text.is_empty();
    };
    let taken = match (first, text.first()) {
        (Element::Star, _) => {
            return (0..=text.len()).any(|length| try_every_split(rest, &text[length..]));
        }
        (_, None) => false,
        (Element::Any, _) => true,
        (Element::Byte(wanted), Some(byte)) => wanted == byte,
        (Element::Range { negated, from, to }, Some(byte)) => {
            (from.min(to)..=from.max(to)).contains(&byte) != *negated
        }
    };
    taken && try_every_split(rest, &text[1..])
}

proptest! {
    #![proptest_config(crate::seeded(5000))]

    #[test]
    fn matching_agrees_with_trying_every_split(pattern in vec(element(), 0..7), text in vec(byte(), 0..8)) {
        prop_assert_eq!(matches(&spell(&pattern), &text), try_every_split(&pattern, &text));
    }

    #[test]
    fn escaped_text_matches_only_itself(text in vec(any::<u8>(), 0..12), extra: u8) {
        let pattern: Vec<u8> = text.iter().flat_map(|&byte| [b'\\', byte]).collect();
        prop_assert!(matches(&pattern, &text));
        prop_assert!(!matches(&pattern, &[&text[..], &[extra]].concat()));
    }

    #[test]
    fn ignoring_case_is_matching_in_lower_case(
        pattern in vec(select(&b"aAbB**?[]^-\\"[..]), 0..8),
        text in vec(select(&b"aAbB]-"[..]), 0..4),
    ) {
        let expected = matches(&pattern.to_ascii_lowercase(), &text.to_ascii_lowercase());
        prop_assert_eq!(matches_ignoring_case(&pattern, &text), expected);
    }
}
