//! `bufpool policies`: the catalogue.

use bufpool::policy::{Policy, Setting};

use crate::catalogue::{self, BELADY};
use crate::output::{self, Cell, Output, Table};
use crate::study::STUDY;

const EXAMPLES: &str = "\
Examples:
  bufpool policies                   List all policies
  bufpool policies gclock            Show one policy, with the values that its settings accept
  bufpool policies --output json";

/// List every policy and its settings
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Policies {
    /// Show only these policies, with the values that their settings accept
    #[arg(value_name = "POLICY", value_delimiter = ',')]
    names: Vec<String>,

    /// How to print the results
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    output: Output,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Group {
    key: &'static str,
    heading: &'static str,
}

const LIBRARY: Group = Group { key: "library", heading: "In the library:" };
const LAB: Group = Group { key: "study", heading: "In this command only, for study:" };

struct PolicyInfo {
    group: Group,
    name: &'static str,
    summary: &'static str,
    settings: &'static [Setting],
}

impl PolicyInfo {
    fn is_default(&self) -> bool {
        Policy::default().to_string() == self.name
    }
}

impl Policies {
    pub fn run(self) -> anyhow::Result<()> {
        let mut policies = all_policies();
        if !self.names.is_empty() {
            let wanted = self.names.iter().map(|text| name_of(text));
            let wanted = wanted.collect::<anyhow::Result<Vec<_>>>()?;
            policies.retain(|policy| wanted.iter().any(|name| name == policy.name));
        }
        Ok(match self.output {
            Output::Table => output::print(human_readable(&policies, !self.names.is_empty())),
            output => machine_readable(&policies).print(output),
        }?)
    }
}

fn name_of(text: &str) -> anyhow::Result<String> {
    if catalogue::is_belady(text) {
        return Ok(BELADY.to_owned());
    }
    Ok(catalogue::resolve(text)?.to_string().chars().take_while(|&c| c != ':').collect())
}

fn all_policies() -> Vec<PolicyInfo> {
    let groups = [(LIBRARY, Policy::catalogue()), (LAB, STUDY)].into_iter();
    let kinds = groups.flat_map(|(group, kinds)| kinds.iter().map(move |kind| (group, kind)));
    let summary = "The optimum: evicts the page needed furthest in the future";
    kinds
        .map(|(group, kind)| PolicyInfo {
            group,
            name: kind.name(),
            summary: kind.summary(),
            settings: kind.settings(),
        })
        .chain([PolicyInfo { group: LAB, name: BELADY, summary, settings: &[] }])
        .collect()
}

fn with_default(setting: &Setting) -> String {
    format!("{}={}", setting.name(), setting.default_value())
}

fn human_readable(policies: &[PolicyInfo], in_detail: bool) -> String {
    let width = policies.iter().map(|policy| policy.name.len()).max().unwrap_or(0);
    let settings = policies.iter().flat_map(|policy| policy.settings);
    let key_width = settings.map(|setting| with_default(setting).len()).max().unwrap_or(0);
    let mut text = String::new();
    for group in policies.chunk_by(|a, b| a.group == b.group) {
        text += &format!("{}\n", group[0].group.heading);
        for policy in group {
            let default = if policy.is_default() { " (the default)" } else { "" };
            text += &format!("  {:width$}  {}{default}\n", policy.name, policy.summary);
            for setting in policy.settings {
                let mut line = |key: &str, description: &str| {
                    text += &format!("  {:width$}    {key:key_width$}  {description}\n", "");
                };
                line(&with_default(setting), setting.meaning());
                if in_detail {
                    line("", &format!("({})", setting.accepts()));
                }
            }
        }
        text.push('\n');
    }
    text + "Settings are shown with their defaults. Write them after the name: gclock:max=3\n"
}

fn machine_readable(policies: &[PolicyInfo]) -> Table {
    let keys = ["policy", "group", "default", "summary", "settings"];
    let mut table = Table::new(keys.map(|key| (key, "")));
    let mut details = serde_json::Map::new();
    for policy in policies {
        let defaults: Vec<_> = policy.settings.iter().map(with_default).collect();
        let default = if policy.is_default() { "yes" } else { "no" };
        table.row(
            [policy.name, policy.group.key, default, policy.summary, &defaults.join(":")]
                .map(Cell::text),
        );
        let detail = |setting: &Setting| {
            serde_json::json!({
                "name": setting.name(),
                "default": setting.default_value(),
                "accepts": setting.accepts(),
                "meaning": setting.meaning(),
            })
        };
        details.insert(policy.name.to_owned(), policy.settings.iter().map(detail).collect());
    }
    table.metadata("settings", details);
    table
}
