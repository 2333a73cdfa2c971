//! Redis's glob syntax: `*`, `?`, `[a-z]`, `[^a-z]` and `\` escapes, over bytes.

pub fn matches(pattern: &[u8], text: &[u8]) -> bool {
    matches_with(pattern, text, |byte| byte)
}

/// As [`matches`], with ASCII letters of either case equal.
pub fn matches_ignoring_case(pattern: &[u8], text: &[u8]) -> bool {
    matches_with(pattern, text, |byte| byte.to_ascii_lowercase())
}

/// A mismatch goes back to the latest star only: whatever an earlier star could swallow, that one can too.
/// So the work is at most the pattern's length times the text's.
fn matches_with(mut pattern: &[u8], mut text: &[u8], fold: impl Fn(u8) -> u8 + Copy) -> bool {
    let mut latest_star: Option<(&[u8], &[u8])> = None;
    loop {
        match (pattern, text) {
            ([b'*'], _) => return true,
            ([b'*', rest @ ..], _) => {
                pattern = rest;
                latest_star = Some((rest, text));
            }
            (_, []) => return pattern.is_empty(),
            (_, [byte, later @ ..]) => {
                if let Some(rest) = match_byte(pattern, fold(*byte), fold) {
                    pattern = rest;
                    text = later;
                } else if let Some((after_star, [_, unswallowed @ ..])) = latest_star {
                    pattern = after_star;
                    text = unswallowed;
                    latest_star = Some((pattern, text));
                } else {
                    return false;
                }
            }
        }
    }
}

/// The rest of the pattern, if its first element takes the byte.
fn match_byte(pattern: &[u8], byte: u8, fold: impl Fn(u8) -> u8) -> Option<&[u8]> {
    let (taken, rest) = match pattern {
        [] => return None,
        [b'?', rest @ ..] => (true, rest),
        [b'[', b'^', class @ ..] => {
            let (listed, rest) = scan_class(class, byte, fold);
            (!listed, rest)
        }
        [b'[', class @ ..] => scan_class(class, byte, fold),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (fold(*literal) == byte, rest),
    };
    taken.then_some(rest)
}

/// Whether the class lists the byte, and what follows the class. One that is never closed ends with the pattern.
fn scan_class(mut class: &[u8], byte: u8, fold: impl Fn(u8) -> u8) -> (bool, &[u8]) {
    let mut listed = false;
    loop {
        let (from, to, rest) = match class {
            [] => return (listed, class),
            [b']', rest @ ..] => return (listed, rest),
            [b'\\', literal, rest @ ..] => (literal, literal, rest),
            [from, b'-', to, rest @ ..] => (from, to, rest),
            [literal, rest @ ..] => (literal, literal, rest),
        };
        let from = fold(*from);
        let to = fold(*to);
        listed |= (from.min(to)..=from.max(to)).contains(&byte);
        class = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_element_matches_what_it_should() {
        for (pattern, text, expected) in [
            ("", "", true),
            ("", "a", false),
            ("**", "", true),
            ("+s*", "+sdown", true),
            ("*-master", "+switch-master", true),
            ("*ab*c", "aabxabd", false),
            ("?", "", false),
            ("a?c", "abc", true),
            ("[-+]sdown", "+sdown", true),
            ("[-+]sdown", "-sdown", true),
            ("[-+]sdown", "xsdown", false),
            ("[a-c]", "b", true),
            ("[c-a]", "b", true),
            ("[^a-c]", "b", false),
            ("[^a-c]", "d", true),
            ("[]", "]", false),
            (r"[\]]", "]", true),
            ("[ab", "b", true),
            (r"\*", "*", true),
            (r"\*", "a", false),
            (r"a\", r"a\", true),
            ("A", "a", false),
        ] {
            let found = matches(pattern.as_bytes(), text.as_bytes());
            assert_eq!(found, expected, "{pattern} against {text}");
        }
    }

    #[test]
    fn case_is_folded_in_literals_and_classes() {
        assert!(matches_ignoring_case(b"Announce-[H-J]?", b"aNNOUNCE-ip"));
        assert!(!matches_ignoring_case(b"[^A-Z]", b"q"));
    }

    #[test]
    fn many_stars_cost_no_more_than_pattern_times_text() {
        let pattern = format!("{}b", "a*".repeat(200));
        let text = "a".repeat(1000);
        let comparisons = std::cell::Cell::new(0);
        let counting = |byte| {
            comparisons.set(comparisons.get() + 1);
            byte
        };
        assert!(!matches_with(pattern.as_bytes(), text.as_bytes(), counting));
        assert!(comparisons.get() <= pattern.len() * text.len());
    }
}
