//! The settings that a policy takes, and their values.

use std::time::Duration;

use super::error::PolicyError;

/// No policy needs to delay a page's promotion for longer than this.
const MAX_TIME: Duration = Duration::from_secs(24 * 60 * 60);
/// These two limits bound the memory that a setting such as `ghosts` can make a policy allocate.
const MAX_AMOUNT: u64 = 1 << 26;
const MAX_AMOUNT_PERCENT: f64 = 1000.0;
/// This many ghosts and the frames of the largest pool can together still be numbered in 32 bits.
const MAX_SHARE: f64 = (1u32 << 31) as f64;

/// One `key=value` setting that a [`PolicyKind`](crate::policy::PolicyKind) takes. Its default is
/// given as text, in the form that a user would write.
#[derive(Clone, Copy, Debug)]
pub struct Setting {
    name: &'static str,
    default: &'static str,
    meaning: &'static str,
    form: Form,
}

#[derive(Clone, Copy, Debug)]
enum Form {
    Integer(u64, u64),
    Number(f64, f64),
    Flag,
    Time,
    Amount,
    Text(&'static str, fn(&str) -> bool),
}

type Text = &'static str;

impl Setting {
    /// A whole number from `min` to `max`.
    pub const fn integer(name: Text, default: Text, min: u64, max: u64, meaning: Text) -> Self {
        Self { name, default, meaning, form: Form::Integer(min, max) }
    }

    /// A real number from `min` to `max`.
    pub const fn number(name: Text, default: Text, min: f64, max: f64, meaning: Text) -> Self {
        Self { name, default, meaning, form: Form::Number(min, max) }
    }

    /// `on` or `off`, also written `true`, `yes` or `1`, and `false`, `no` or `0`.
    pub const fn flag(name: Text, default: Text, meaning: Text) -> Self {
        Self { name, default, meaning, form: Form::Flag }
    }

    /// A time of up to a day, with its unit: `250ms`, `1.5s`.
    pub const fn time(name: Text, default: Text, meaning: Text) -> Self {
        Self { name, default, meaning, form: Form::Time }
    }

    /// A whole number, or a share of the number of frames: `500`, `25%`.
    pub const fn amount(name: Text, default: Text, meaning: Text) -> Self {
        Self { name, default, meaning, form: Form::Amount }
    }

    /// Any text that passes `is_valid`. `accepts` describes the valid values, for example "costs
    /// separated by slashes".
    pub const fn text(
        name: Text,
        default: Text,
        accepts: Text,
        is_valid: fn(&str) -> bool,
        meaning: Text,
    ) -> Self {
        Self { name, default, meaning, form: Form::Text(accepts, is_valid) }
    }

    /// Returns the setting's key.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Returns the value that applies if none is given.
    pub fn default_value(&self) -> &'static str {
        self.default
    }

    /// Returns what the setting does, in a few words.
    pub fn meaning(&self) -> &'static str {
        self.meaning
    }

    /// Describes the values that the setting accepts, for example "a whole number from 1 to 8".
    pub fn accepts(&self) -> String {
        match self.form {
            Form::Integer(min, max) => format!("a whole number from {min} to {max}"),
            Form::Number(min, max) => format!("a number from {min} to {max}"),
            Form::Flag => "on or off".to_owned(),
            Form::Time => "a time of up to a day with its unit, such as 250ms or 1s".to_owned(),
            Form::Amount => format!(
                "a whole number up to {MAX_AMOUNT}, or a share of the frames up to \
                 {MAX_AMOUNT_PERCENT}%"
            ),
            Form::Text(accepts, _) => accepts.to_owned(),
        }
    }

    fn parse(&self, text: &str) -> Option<Value> {
        let integer = |min, max| text.parse().ok().filter(|value| (min..=max).contains(value));
        match self.form {
            Form::Integer(min, max) => integer(min, max).map(Value::Integer),
            Form::Number(min, max) => number(text, min, max).map(Value::Number),
            Form::Flag => match text.to_ascii_lowercase().as_str() {
                "on" | "true" | "yes" | "1" => Some(Value::Flag(true)),
                "off" | "false" | "no" | "0" => Some(Value::Flag(false)),
                _ => None,
            },
            Form::Time => time(text).map(Value::Time),
            Form::Amount => match text.strip_suffix('%') {
                Some(percent) => number(percent, 0.0, MAX_AMOUNT_PERCENT).map(Value::Percent),
                None => integer(0, MAX_AMOUNT).map(Value::Integer),
            },
            Form::Text(_, is_valid) => is_valid(text).then(|| Value::Text(text.to_owned())),
        }
    }
}

fn number(text: &str, min: f64, max: f64) -> Option<f64> {
    text.trim().parse().ok().filter(|value| (min..=max).contains(value))
}

fn time(text: &str) -> Option<Duration> {
    let (count, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let count = number(count, 0.0, f64::MAX)?;
    let nanoseconds = match unit.to_ascii_lowercase().as_str() {
        "ns" => 1.0,
        "us" | "µs" | "μs" => 1e3,
        "ms" => 1e6,
        "s" => 1e9,
        "min" => 60e9,
        "h" => 3600e9,
        // Any other number needs a unit, because it could mean seconds or milliseconds.
        "" if count == 0.0 => 0.0,
        _ => return None,
    };
    Some(Duration::from_nanos((count * nanoseconds).round() as u64)).filter(|&t| t <= MAX_TIME)
}

#[derive(Clone, Debug)]
enum Value {
    Integer(u64),
    Number(f64),
    Flag(bool),
    Time(Duration),
    Percent(f64),
    Text(String),
}

/// The checked value of each of a policy's [settings](Setting), given or default.
///
/// # Panics
/// Each method panics unless the policy declares a setting of that name and that form.
#[derive(Clone, Debug)]
pub struct Settings(Vec<(&'static str, Value)>);

impl Settings {
    /// Checks the `given` keys and values against those that `policy` has `declared`.
    pub(super) fn new(
        policy: &'static str,
        declared: &[Setting],
        given: &[(String, &str)],
    ) -> Result<Self, PolicyError> {
        let known: Vec<_> = declared.iter().map(Setting::name).collect();
        for (position, (key, _)) in given.iter().enumerate() {
            let Some(&setting) = known.iter().find(|name| *name == key) else {
                return Err(PolicyError::UnknownSetting { policy, setting: key.clone(), known });
            };
            if given[..position].iter().any(|(earlier, _)| earlier == key) {
                return Err(PolicyError::RepeatedSetting { policy, setting });
            }
        }
        let value_of = |setting: &Setting| {
            let given = given.iter().find(|(key, _)| key == setting.name);
            let text = given.map_or(setting.default, |(_, text)| text);
            let value = setting.parse(text).ok_or_else(|| PolicyError::BadValue {
                policy,
                setting: setting.name,
                value: text.to_owned(),
                accepts: setting.accepts(),
            })?;
            Ok((setting.name, value))
        };
        declared.iter().map(value_of).collect::<Result<_, _>>().map(Self)
    }

    /// The value of a [`Setting::integer`].
    pub fn integer(&self, name: &str) -> u64 {
        let Some(&Value::Integer(value)) = self.get(name) else { undeclared(name) };
        value
    }

    /// The value of a [`Setting::number`].
    pub fn number(&self, name: &str) -> f64 {
        let Some(&Value::Number(value)) = self.get(name) else { undeclared(name) };
        value
    }

    /// The value of a [`Setting::flag`].
    pub fn flag(&self, name: &str) -> bool {
        let Some(&Value::Flag(value)) = self.get(name) else { undeclared(name) };
        value
    }

    /// The value of a [`Setting::time`].
    pub fn time(&self, name: &str) -> Duration {
        let Some(&Value::Time(value)) = self.get(name) else { undeclared(name) };
        value
    }

    /// The value of a [`Setting::amount`] in a pool of `frames` frames. A percentage is rounded
    /// down.
    pub fn amount(&self, name: &str, frames: usize) -> usize {
        match self.get(name) {
            Some(&Value::Integer(value)) => value as usize,
            Some(&Value::Percent(percent)) => {
                (frames as f64 * percent / 100.0).min(MAX_SHARE) as usize
            }
            _ => undeclared(name),
        }
    }

    /// The value of a [`Setting::text`].
    pub fn text(&self, name: &str) -> &str {
        let Some(Value::Text(value)) = self.get(name) else { undeclared(name) };
        value
    }

    fn get(&self, name: &str) -> Option<&Value> {
        self.0.iter().find(|(key, _)| *key == name).map(|(_, value)| value)
    }
}

fn undeclared(name: &str) -> ! {
    panic!("the policy declares no setting `{name}` of this form")
}
