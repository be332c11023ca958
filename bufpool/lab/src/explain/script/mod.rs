//! Parses the requests that the user gives to `explain`.

mod names;

use std::borrow::Cow;
use std::collections::HashMap;
use std::iter::Peekable;

use bufpool::policy::PageId;

use self::names::{names, number, quoted};
use super::limits::{MAX_STEPS, too_many_steps};

/// Bounds the recursion.
const MAX_DEPTH: usize = 16;

const PUNCTUATION: [char; 6] = ['(', ')', '[', ']', ':', '*'];
/// These separate requests, as white space does. Quotes are included so that a list pasted from a
/// program is read correctly.
const SEPARATORS: [char; 7] = [',', ';', '"', '\'', '\u{feff}', '，', '→'];

type Result<T> = std::result::Result<T, String>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operation {
    Read,
    Write,
    Pin,
    Unpin,
    Scan,
}

impl Operation {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Pin => "pin",
            Self::Unpin => "unpin",
            Self::Scan => "scan",
        }
    }

    /// An operation's first letter is accepted only before a colon or a bracket, because elsewhere
    /// a single letter is likely to name a page.
    fn parse(word: &str, may_be_short: bool) -> Option<Self> {
        let all = [Self::Read, Self::Write, Self::Pin, Self::Unpin, Self::Scan];
        all.into_iter().find(|operation| {
            word.eq_ignore_ascii_case(operation.name())
                || may_be_short && word.eq_ignore_ascii_case(&operation.name()[..1])
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Request {
    pub(super) operation: Operation,
    pub(super) page: PageId,
}

/// A list of requests. Pages are numbered in the order in which they first appear.
#[derive(Debug, Default)]
pub(super) struct Script {
    pub(super) requests: Vec<Request>,
    names: HashMap<PageId, String>,
    pages: HashMap<String, PageId>,
}

/// A word or a punctuation mark, and whether it follows the previous token without a gap.
type Token<'a> = (&'a str, bool);

impl Script {
    pub(super) fn parse(text: &str) -> Result<Self> {
        let mut script = Self::default();
        script.list(&mut tokens(text).peekable(), Operation::Read, 0)?;
        if script.requests.is_empty() {
            return Err("there are no requests; try: bufpool explain \"1 2 3 1 4\"".to_owned());
        }
        script.check_pins()?;
        Ok(script)
    }

    /// Gives each page the number that its name spells, since read-ahead needs their real order.
    pub(super) fn with_real_numbers(mut self) -> Result<Self> {
        let names = std::mem::take(&mut self.names);
        for Request { page, .. } in &mut self.requests {
            let name = &names[page];
            let digits = name.strip_prefix(&format!("{}/", page.file)).unwrap_or(name);
            page.number = number(digits).ok_or_else(|| {
                format!("--read-ahead needs numbered pages, such as 7 or 1/7, not {}", quoted(name))
            })?;
        }
        Ok(self)
    }

    pub(super) fn name(&self, page: PageId) -> Cow<'_, str> {
        match self.names.get(&page) {
            Some(name) => name.into(),
            None if page.file == 0 => page.number.to_string().into(),
            None => format!("{}/{}", page.file, page.number).into(),
        }
    }

    /// "write A".
    pub(super) fn describe(&self, request: Request) -> String {
        format!("{} {}", request.operation.name(), self.name(request.page))
    }

    pub(super) fn distinct_pages(&self) -> usize {
        self.pages.len()
    }

    /// Reads items up to the closing bracket or, at depth 0, the end.
    fn list<'a>(
        &mut self,
        tokens: &mut Peekable<impl Iterator<Item = Token<'a>>>,
        operation: Operation,
        depth: usize,
    ) -> Result<()> {
        loop {
            match tokens.peek() {
                None if depth == 0 => return Ok(()),
                None => return Err("a bracket is not closed".to_owned()),
                Some((")" | "]", _)) if depth > 0 => {
                    tokens.next();
                    return Ok(());
                }
                Some(_) => {
                    let start = self.requests.len();
                    self.item(tokens, operation, depth)?;
                    if let Some(times) = repeats(tokens)? {
                        self.repeat(start, times)?;
                    }
                }
            }
        }
    }

    /// Reads a page, a range or a list in brackets, with any operation before it.
    fn item<'a>(
        &mut self,
        tokens: &mut Peekable<impl Iterator<Item = Token<'a>>>,
        operation: Operation,
        depth: usize,
    ) -> Result<()> {
        if depth > MAX_DEPTH {
            return Err(format!("brackets and operations may be nested at most {MAX_DEPTH} deep"));
        }
        let (word, _) =
            tokens.next().ok_or_else(|| format!("`{}` needs a page after it", operation.name()))?;
        if matches!(word, "(" | "[") {
            return self.list(tokens, operation, depth + 1);
        }
        if word.starts_with(PUNCTUATION) {
            return Err(format!(
                "expected a page at step {}, not `{word}`",
                self.requests.len() + 1
            ));
        }
        let must_be_operation = tokens.next_if(|token| token.0 == ":").is_some()
            || matches!(tokens.peek(), Some(("(" | "[", true)));
        match Operation::parse(word, must_be_operation) {
            Some(operation) => self.item(tokens, operation, depth + 1),
            None if must_be_operation => {
                Err(format!("{} is not one of read, write, pin, unpin and scan", quoted(word)))
            }
            None => names(word)?.iter().try_for_each(|name| self.push(operation, name)),
        }
    }

    fn push(&mut self, operation: Operation, name: &str) -> Result<()> {
        if self.requests.len() == MAX_STEPS {
            return Err(too_many_steps());
        }
        let name = number(name).map_or_else(|| name.to_owned(), |number| number.to_string());
        let page = *self.pages.entry(name).or_insert_with_key(|name| {
            let file = name.split_once('/').and_then(|(file, _)| file.parse().ok());
            let page = PageId::new(file.unwrap_or(0), self.names.len() as u64);
            self.names.insert(page, name.clone());
            page
        });
        self.requests.push(Request { operation, page });
        Ok(())
    }

    /// Repeats the requests from `start` on, so that they occur `times` times in total.
    fn repeat(&mut self, start: usize, times: usize) -> Result<()> {
        let length = (self.requests.len() - start).saturating_mul(times);
        if length > MAX_STEPS - start {
            return Err(too_many_steps());
        }
        let once = self.requests.split_off(start);
        self.requests.extend(once.iter().cycle().take(length));
        Ok(())
    }

    fn check_pins(&self) -> Result<()> {
        let mut pins = vec![0_usize; self.names.len()];
        for (step, request) in (1..).zip(&self.requests) {
            let pins = &mut pins[request.page.number as usize];
            match request.operation {
                Operation::Pin => *pins += 1,
                Operation::Unpin if *pins > 0 => *pins -= 1,
                Operation::Unpin => {
                    return Err(format!(
                        "step {step} unpins {}, which is not pinned",
                        self.name(request.page)
                    ));
                }
                _ => {}
            }
        }
        Ok(())
    }
}

fn tokens(text: &str) -> impl Iterator<Item = Token<'_>> {
    let runs = text.split(|c: char| c.is_whitespace() || SEPARATORS.contains(&c));
    runs.filter(|&run| run != "->").flat_map(|run| {
        let parts = run.split_inclusive(PUNCTUATION).flat_map(|part| {
            let (word, sign) = part.split_at(part.trim_end_matches(PUNCTUATION).len());
            [word, sign]
        });
        parts.filter(|part| !part.is_empty()).enumerate().map(|(at, part)| (part, at > 0))
    })
}

/// Reads `*3`, or `x3` straight after a bracket.
fn repeats<'a>(tokens: &mut Peekable<impl Iterator<Item = Token<'a>>>) -> Result<Option<usize>> {
    let count = if tokens.next_if(|token| token.0 == "*").is_some() {
        tokens.next().map_or("", |token| token.0)
    } else if let Some((word, _)) =
        tokens.next_if(|&(word, joined)| joined && word.starts_with(['x', '×']))
    {
        word.trim_start_matches(['x', '×'])
    } else {
        return Ok(None);
    };
    let times = count.parse().ok().filter(|&times| times > 0);
    times.map(Some).ok_or_else(|| {
        format!("a repeat needs a count of at least 1, as in (a b)*3, not {}", quoted(count))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn steps(text: &str) -> String {
        let script = Script::parse(text).unwrap();
        let steps: Vec<_> =
            script.requests.iter().map(|&request| script.describe(request)).collect();
        steps.join(", ").replace("read ", "")
    }

    #[test]
    fn a_list_may_be_written_in_many_ways() {
        let lists = [
            "1 2 3",
            "1,2, 3.",
            "[1, 2, 3]",
            "['1';'2';'3']",
            "01\r\n0x2\t3",
            "1..3",
            "1 -> 2 -> 3",
        ];
        for text in lists {
            assert_eq!(steps(text), "1, 2, 3", "{text}");
        }
    }

    #[test]
    fn an_operation_applies_to_one_item() {
        for text in ["write:A B", "write A B", "W:A B", "w(A) B", "Write: A B"] {
            assert_eq!(steps(text), "write A, B", "{text}");
        }
        assert_eq!(steps("p s w (r)"), "p, s, w, r");
        assert_eq!(steps("pin(a b) unpin:b..a"), "pin a, pin b, unpin b, unpin a");
        assert_eq!(steps("scan:s09..s10 leaf-1"), "scan s09, scan s10, leaf-1");
    }

    #[test]
    fn repeats_nest() {
        assert_eq!(steps("(a b*2)*2 (c)x2 x3"), "a, b, b, a, b, b, c, c, x3");
    }

    #[test]
    fn mistakes_are_named() {
        for (text, message) in [
            (" ,", "no requests"),
            ("(a b", "not closed"),
            ("a b)", "step 3, not `)`"),
            ("a pin", "`pin` needs a page"),
            ("evict:a", "\"evict\" is not one of"),
            ("pin:a unpin:a unpin:a", "step 3 unpins a"),
            ("1-9", "write a range as 1..9"),
            ("a..9", "not a range"),
            ("a*0", "count of at least 1"),
            ("a\x1b[31m", "not one of"),
            ("a\x07", "printable"),
            ("0..18446744073709551615", "at most 5,000 steps"),
            ("((a*999)*999)*999", "at most 5,000 steps"),
            ("1..5000 a", "at most 5,000 steps"),
            (&"(".repeat(100_000), "nested"),
        ] {
            let error = Script::parse(text).unwrap_err();
            assert!(error.contains(message), "{text}: {error}");
        }
    }

    #[test]
    fn no_text_panics() {
        let pieces =
            ["(", ")", ":", "*", "..", "-", " ", "x", "×", "é", "0", "9", "pin", "w", "/", "."];
        let mut rng = fastrand::Rng::with_seed(1);
        let mut text =
            || (0..rng.usize(..9)).filter_map(|_| rng.choice(pieces)).collect::<String>();
        let accepted = (0..20_000).filter(|_| Script::parse(&text()).is_ok()).count();
        assert!((1000..19_000).contains(&accepted), "{accepted}");
    }
}
