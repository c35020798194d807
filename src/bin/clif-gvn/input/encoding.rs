//! Reads text however an editor or a shell saved it.

use anyhow::{Result, anyhow, bail, ensure};

const BOM: char = '\u{feff}';

/// What starts each code that sets a terminal's colours.
const ESCAPE: &str = "\x1b[";

#[derive(Clone, Copy)]
enum Charset {
    Utf8,
    Latin1,
    Utf16Le,
    Utf16Be,
}

/// How a file was saved.
#[derive(Clone, Copy)]
pub struct Encoding {
    charset: Charset,
    bom: &'static [u8],
    newline: &'static str,
}

/// The text in `bytes`, with `\n` line ends, no byte-order mark and no colour codes.
pub fn decode(bytes: &[u8]) -> Result<(String, Encoding)> {
    let (charset, bom): (Charset, &[u8]) = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            bail!("UTF-32 is not supported; save the file as UTF-8")
        }
        [0xef, 0xbb, 0xbf, ..] => (Charset::Utf8, &[0xef, 0xbb, 0xbf]),
        [0xff, 0xfe, ..] => (Charset::Utf16Le, &[0xff, 0xfe]),
        [0xfe, 0xff, ..] => (Charset::Utf16Be, &[0xfe, 0xff]),
        [b'\t'..=b'~', 0, b'\t'..=b'~', 0, ..] => (Charset::Utf16Le, &[]),
        [0, b'\t'..=b'~', 0, b'\t'..=b'~', ..] => (Charset::Utf16Be, &[]),
        _ => (Charset::Utf8, &[]),
    };
    let body = &bytes[bom.len()..];
    let (mut text, charset) = match charset {
        Charset::Utf16Le => (from_utf16(body, u16::from_le_bytes)?, charset),
        Charset::Utf16Be => (from_utf16(body, u16::from_be_bytes)?, charset),
        Charset::Utf8 | Charset::Latin1 => match str::from_utf8(body) {
            Ok(text) => (text.to_owned(), Charset::Utf8),
            // CLIF's syntax is ASCII, so the code page changes no instruction.
            Err(_) => (body.iter().map(|&b| b as char).collect(), Charset::Latin1),
        },
    };
    ensure!(
        !text.bytes().any(|byte| byte < b'\x07'),
        "this is a binary file, not CLIF text"
    );
    let newline = ["\r\n", "\n", "\r"]
        .into_iter()
        .find(|newline| text.contains(newline))
        .unwrap_or("\n");
    if newline != "\n" {
        text = text.replace(newline, "\n");
    }
    // Files that were joined end to end each bring their own mark.
    if text.contains(BOM) {
        text = text.replace(BOM, "");
    }
    if text.contains(ESCAPE) {
        text = without_colours(&text);
    }
    let encoding = Encoding {
        charset,
        bom,
        newline,
    };
    Ok((text, encoding))
}

fn without_colours(text: &str) -> String {
    let mut pieces = text.split(ESCAPE);
    let first = pieces.next();
    let after_codes = pieces.map(|piece| {
        let piece = piece.trim_start_matches(|c| ('0'..='?').contains(&c));
        (piece.strip_prefix(|c: char| c.is_ascii_alphabetic())).unwrap_or(piece)
    });
    first.into_iter().chain(after_codes).collect()
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String> {
    let damaged = || anyhow!("this is a binary file, or damaged UTF-16");
    let (pairs, []) = bytes.as_chunks() else {
        return Err(damaged());
    };
    char::decode_utf16(pairs.iter().copied().map(unit))
        .collect::<Result<_, _>>()
        .map_err(|_| damaged())
}

impl Encoding {
    /// The bytes that save `text` the same way.
    pub fn encode(self, text: &str) -> Vec<u8> {
        let text = text.replace('\n', self.newline);
        let mut bytes = self.bom.to_vec();
        match self.charset {
            Charset::Utf8 => bytes.extend(text.bytes()),
            Charset::Latin1 => bytes.extend(text.chars().map(|c| c as u8)),
            Charset::Utf16Le => bytes.extend(text.encode_utf16().flat_map(u16::to_le_bytes)),
            Charset::Utf16Be => bytes.extend(text.encode_utf16().flat_map(u16::to_be_bytes)),
        }
        bytes
    }
}
