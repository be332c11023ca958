//! The names that `bufpool_config` takes, and how each is read and set.

use arc_swap::ArcSwapOption;

use crate::instance::{self, VFS_NAME, change};
use crate::settings::Settings;
use crate::value::{Result, Value};
use crate::{host, reservation};

pub(crate) struct Setting {
    name: &'static str,
    get: fn(&Settings) -> Value,
    set: fn(&Value) -> Result<()>,
}

static SETTINGS: [Setting; 7] = [
    Setting::new("memory", |it| Value::count(it.frames() * it.page_size), set_memory),
    Setting::new("max_memory", max_memory, set_max_memory),
    Setting::new("page_size", |it| Value::count(it.page_size), set_page_size),
    Setting::new("policy", |it| Value::text(it.policy.to_string()), set_policy),
    Setting::new("direct", |it| Value::count(it.direct), set_direct),
    Setting::new("estimate", |it| Value::count(it.estimate), set_estimate),
    Setting::new("default", |_| Value::count(host::default_vfs() == VFS_NAME), set_default),
];

impl Setting {
    const fn new(
        name: &'static str,
        get: fn(&Settings) -> Value,
        set: fn(&Value) -> Result<()>,
    ) -> Self {
        Self { name, get, set }
    }

    pub(crate) fn find(name: &Value) -> Result<&'static Self> {
        let is_named = |it: &&Self| name.as_str().is_some_and(|s| s.eq_ignore_ascii_case(it.name));
        SETTINGS.iter().find(is_named).ok_or_else(|| {
            let known = SETTINGS.each_ref().map(|it| it.name).join(", ");
            format!("there is no setting {name}; the settings are {known}")
        })
    }

    pub(crate) fn get(&self) -> Value {
        (self.get)(&Settings::current())
    }

    pub(crate) fn set(&self, value: &Value) -> Result<Value> {
        (self.set)(value).map_err(|cause| format!("cannot set {}: {cause}", self.name))?;
        Ok(self.get())
    }
}

fn max_memory(settings: &Settings) -> Value {
    let reserved = instance::inspect(|running| running.max_frames * running.pool.page_size());
    Value::count(reserved.unwrap_or_else(|| reservation::max_frames(settings) * settings.page_size))
}

fn set_memory(value: &Value) -> Result<()> {
    value.to_bytes().and_then(|bytes| change(|it| it.memory = bytes))
}

fn set_max_memory(value: &Value) -> Result<()> {
    let bytes = (*value != Value::Null).then(|| value.to_bytes()).transpose()?;
    change(|it| it.max_memory = bytes)
}

fn set_page_size(value: &Value) -> Result<()> {
    value.to_bytes().and_then(|bytes| change(|it| it.page_size = bytes))
}

fn set_policy(value: &Value) -> Result<()> {
    let text = value.as_str().ok_or_else(|| format!("expected text such as 'lru', not {value}"))?;
    let policy = text.parse().map_err(|cause| format!("{cause}"))?;
    change(|it| it.policy = policy)
}

fn set_direct(value: &Value) -> Result<()> {
    value.to_bool().and_then(|on| change(|it| it.direct = on))
}

fn set_estimate(value: &Value) -> Result<()> {
    value.to_bool().and_then(|on| change(|it| it.estimate = on))
}

fn set_default(value: &Value) -> Result<()> {
    /// The VFS that was the default before ours.
    static DISPLACED: ArcSwapOption<String> = ArcSwapOption::const_empty();
    let current = host::default_vfs();
    let wanted = match (value.to_bool()?, current == VFS_NAME) {
        (true, true) | (false, false) => return Ok(()),
        (true, false) => {
            DISPLACED.store(Some(current.into()));
            VFS_NAME.to_owned()
        }
        (false, true) => DISPLACED.load().as_deref().map_or("unix", String::as_str).to_owned(),
    };
    bufpool_sqlite_core::make_default(&wanted).map_err(|cause| cause.to_string())
}
