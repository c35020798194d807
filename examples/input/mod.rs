//! What the examples share: one input, from a file or standard input, read a line at a time.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read, Write};
use std::process::ExitCode;

/// Why an example stopped.
pub type Failure = Box<dyn std::error::Error>;

/// An example: it gets the flags that were given, the input and the output.
pub type Program = fn(&[String], &mut dyn BufRead, &mut dyn Write) -> Result<(), Failure>;

/// Runs `program` on the command line `[FLAG]... [FILE]`.
pub fn main(usage: &str, known_flags: &[&str], program: Program) -> ExitCode {
    let (mut flags, mut path) = (Vec::new(), None);
    for argument in std::env::args_os().skip(1) {
        let text = argument.to_string_lossy().into_owned();
        if text == "-h" || text == "--help" {
            let _ = write!(io::stdout(), "{usage}");
            return ExitCode::SUCCESS;
        } else if known_flags.contains(&text.as_str()) {
            flags.push(text);
        } else if text.starts_with('-') && text != "-" || path.replace(argument).is_some() {
            eprint!("error: unexpected argument `{text}`\n\n{usage}");
            return ExitCode::from(2);
        }
    }
    let run = |input: &mut dyn BufRead| program(&flags, input, &mut io::stdout().lock());
    let (name, outcome) = match path.filter(|path| path != "-") {
        None => ("standard input".into(), run(&mut io::stdin().lock())),
        Some(path) => {
            let file = File::open(&path).map_err(Failure::from);
            let outcome = file.and_then(|file| run(&mut BufReader::new(file)));
            (path.to_string_lossy().into_owned(), outcome)
        }
    };
    let Err(failure) = outcome else {
        return ExitCode::SUCCESS;
    };
    if failure.downcast_ref().map(io::Error::kind) != Some(io::ErrorKind::BrokenPipe) {
        eprintln!("error: {name}: {failure}");
    }
    ExitCode::FAILURE
}

/// Calls `handle` with each line that is not blank, less its `#` comment, as soon as it is read.
/// Takes UTF-8, or UTF-16 after a byte-order mark.
pub fn for_each_line(
    input: &mut dyn BufRead,
    mut handle: impl FnMut(&str) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let mut is_empty = true;
    for (number, bytes) in (1u64..).zip(as_utf8(input)?.split(b'\n')) {
        let bytes = bytes?;
        let code = bytes.split(|&byte| byte == b'#').next().unwrap_or_default();
        let Some(line) = str::from_utf8(code)
            .ok()
            .filter(|line| !line.contains('\0'))
        else {
            return Err(format!("line {number}: not UTF-8 text").into());
        };
        let line = line.trim_start_matches('\u{feff}').trim_end();
        if !line.is_empty() {
            is_empty = false;
            handle(line).map_err(|failure| match failure.is::<io::Error>() {
                true => failure,
                false => format!("line {number}: {failure}").into(),
            })?;
        }
    }
    if is_empty {
        return Err("nothing to process".into());
    }
    Ok(())
}

fn as_utf8(input: &mut dyn BufRead) -> io::Result<Box<dyn BufRead + '_>> {
    let mut bytes = Vec::new();
    (&mut *input).take(2).read_to_end(&mut bytes)?;
    let unit = match bytes[..] {
        [0xff, 0xfe] => u16::from_le_bytes,
        [0xfe, 0xff] => u16::from_be_bytes,
        _ => return Ok(Box::new(Cursor::new(bytes).chain(input))),
    };
    input.read_to_end(&mut bytes)?;
    let (pairs, []) = bytes.as_chunks() else {
        return Err(io::Error::other("UTF-16 text ends in half a character"));
    };
    let units: Vec<_> = pairs.iter().map(|&pair| unit(pair)).collect();
    Ok(Box::new(Cursor::new(String::from_utf16_lossy(&units))))
}
