//! A file's bytes, as any editor saved them, to plain lines.

const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";

/// Gives UTF-8 for UTF-16, drops byte-order marks, and ends every line with a line feed alone.
///
/// Bytes of a legacy code page stay as they are: in a comment they do no harm, and in a password they are the
/// password.
pub fn decode(bytes: Vec<u8>) -> Result<Vec<u8>, String> {
    let mut text = match bytes.as_slice() {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return Err("the file is in UTF-32: save it as UTF-8".into());
        }
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => from_utf16(&bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => from_utf16(&bytes, u16::from_be_bytes)?,
        _ => bytes,
    };
    if let Some(at) = memchr::memchr(0, &text) {
        let line = memchr::memchr_iter(b'\n', &text[..at]).count() + 1;
        return Err(format!(
            "line {line} holds a zero byte: the file is damaged, mixes encodings, or is not text"
        ));
    }
    // The end-of-file mark of DOS.
    text.pop_if(|last| *last == 0x1a);
    if memchr::memchr2(b'\r', UTF8_MARK[0], &text).is_some() {
        text = tidy_lines(&text);
    }
    Ok(text)
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Vec<u8>, String> {
    let (pairs, odd) = bytes.as_chunks();
    char::decode_utf16(pairs.iter().copied().map(unit))
        .collect::<Result<String, _>>()
        .ok()
        .filter(|_| odd.is_empty())
        .map(String::into_bytes)
        .ok_or_else(|| "the file starts as UTF-16 but does not go on so: save it as UTF-8".into())
}

fn tidy_lines(text: &[u8]) -> Vec<u8> {
    let has_line_feeds = text.contains(&b'\n');
    let line_end = if has_line_feeds { b'\n' } else { b'\r' };
    let mut tidy = Vec::with_capacity(text.len());
    for mut line in text.split_inclusive(|&byte| byte == line_end) {
        // Files that were joined together have a mark at the start of each part.
        while let Some(rest) = line.strip_prefix(UTF8_MARK) {
            line = rest;
        }
        while let [rest @ .., b'\r' | b'\n'] = line {
            line = rest;
        }
        tidy.extend_from_slice(line);
        tidy.push(b'\n');
    }
    tidy
}

/// The lines of a decoded text, without their line feeds.
pub(super) fn lines(mut text: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        if text.is_empty() {
            return None;
        }
        let (line, rest) = text.split_at(memchr::memchr(b'\n', text).unwrap_or(text.len()));
        text = rest.get(1..).unwrap_or_default();
        Some(line)
    })
}

pub(super) fn is_comment(line: &[u8]) -> bool {
    line.trim_ascii_start().starts_with(b"#")
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLEAN: &str = "# café\nport 1\n\ndir /\n";

    fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(bytes).collect()
    }

    #[test]
    fn every_way_of_saving_gives_the_clean_text() {
        let windows = CLEAN.replace('\n', "\r\n");
        let marked = format!("\u{feff}{windows}");
        let forms = [
            windows.clone().into_bytes(),
            marked.clone().into_bytes(),
            format!("{windows}\x1a").into_bytes(),
            CLEAN.replace('\n', "\r").into_bytes(),
            CLEAN.replace('\n', "\r\r\n").into_bytes(),
            CLEAN.replace("port", "\u{feff}port").into_bytes(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(&windows, u16::to_le_bytes),
            utf16(&windows, u16::to_be_bytes),
        ];
        for form in forms {
            assert_eq!(decode(form.clone()).unwrap(), CLEAN.as_bytes(), "{form:?}");
        }
    }

    #[test]
    fn legacy_bytes_stay() {
        assert_eq!(decode(b"# caf\xe9\r\n".into()).unwrap(), b"# caf\xe9\n");
    }

    #[test]
    fn damage_is_named() {
        let error = |bytes: &[u8]| decode(bytes.into()).unwrap_err();
        assert!(error(b"port 1\n\0\0\0").contains("line 2 holds a zero byte"));
        assert!(error(b"\xff\xfep\0o").contains("UTF-16"));
        assert!(error(b"\xff\xfe\0\0p\0\0\0").contains("UTF-32"));
    }
}
