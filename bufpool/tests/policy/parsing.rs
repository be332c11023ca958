//! Policies by name, and their typed settings.

use std::time::Duration;

use bufpool::policy::{Policy, PolicyError, PolicyKind, Setting, Simulator, options};
use proptest::prelude::*;

fn error_of(text: &str) -> String {
    text.parse::<Policy>().unwrap_err().to_string()
}

#[test]
fn case_spaces_and_underscores_are_normalised() {
    let policy: Policy = " LRU_K : K = 3 : history=50% :".parse().unwrap();
    assert_eq!(policy.to_string(), "lru-k:k=3:history=50%");
}

#[test]
fn errors_say_what_is_accepted() {
    assert!(error_of("lur").starts_with("unknown policy \"lur\"; the policies are "));
    assert!(Policy::catalogue().iter().all(|kind| error_of("").contains(kind.name())));
    for (text, ending) in [
        ("lru:k=2", "has no setting \"k\"; it takes none"),
        ("lru-k:n=2", "it takes k, correlated, history"),
        ("lru-k:k=2:k=3", "is given twice"),
        ("lru-k:k", "needs a value: a whole number from 1 to 8"),
        ("lru-k:k=0", "from 1 to 8, not \"0\""),
        ("lru-k:history=99999999999", "up to 1000%, not \"99999999999\""),
        ("lru-k:history=NaN%", "not \"NaN%\""),
        ("midpoint:old-time=1000", "such as 250ms or 1s, not \"1000\""),
        ("midpoint:old-time=-1s", "not \"-1s\""),
        ("midpoint:old-time=25h", "not \"25h\""),
        ("w-tinylfu:climb=maybe", "on or off, not \"maybe\""),
    ] {
        assert!(error_of(text).ends_with(ending), "{}", error_of(text));
    }
    assert!(matches!("x".repeat(5000).parse::<Policy>(), Err(PolicyError::TooLong { .. })));
}

#[test]
fn every_typed_setting_is_one_that_parses() {
    let old_time = Duration::from_micros(1500);
    let built = [
        options::Gclock::new().max(3).build(),
        options::ClockPro::new().ghosts(9).ghosts_pct(50).build(),
        options::Midpoint::new().old_pct(50).old_time(old_time).build(),
        options::LruK::new().k(3).correlated(8).history_pct(200).build(),
        options::TwoQ::new().in_pct(30).ghosts(9).build(),
        options::Lirs::new().hir_pct(5).ghosts(9).build(),
        options::S3Fifo::new().small_pct(20).ghosts(9).promote(1).build(),
        options::WTinyLfu::new().window_pct(5).climb(false).doorkeeper(true).build(),
        options::Slru::new().protected_pct(50).build(),
    ]
    .map(|policy| policy.unwrap().to_string());
    assert_eq!(built[1..3], ["clock-pro:ghosts=50%", "midpoint:old-pct=50:old-time=1.5ms"]);
    for text in built {
        assert_eq!(text.parse::<Policy>().unwrap().to_string(), text);
    }
    assert!(matches!(options::LruK::new().k(9).build(), Err(PolicyError::BadValue { .. })));
}

#[test]
#[should_panic(expected = "7 0.5 true 90s 25 a/b")]
fn a_catalogue_of_ones_own_gets_its_values() {
    const MINE: PolicyKind = PolicyKind::new(
        "mine",
        "",
        &[
            Setting::integer("i", "7", 0, 9, ""),
            Setting::number("n", "1", 0.0, 1.0, ""),
            Setting::flag("f", "off", ""),
            Setting::time("t", "0", ""),
            Setting::amount("a", "1", ""),
            Setting::text("x", "a/b", "a path", |text| text.contains('/'), ""),
        ],
        |values, frames| {
            let (i, n, f) = (values.integer("i"), values.number("n"), values.flag("f"));
            let (t, a, x) = (values.time("t"), values.amount("a", frames), values.text("x"));
            panic!("{i} {n} {f} {t:?} {a} {x}")
        },
    );
    let policy = Policy::parse_among("mine:n=.5:f=Yes:t=1.5min:a=12.5%", [&MINE]).unwrap();
    _ = Simulator::new(&policy, 200);
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn whatever_parses_can_be_built_and_displays_as_itself(
        text in "(lru-k:(k|history)|midpoint:old-time)=[-0-9.]{0,3}(%|s|µs|é)?"
    ) {
        if let Ok(policy) = text.parse::<Policy>() {
            prop_assert!(Simulator::new(&policy, 3).is_ok());
            prop_assert_eq!(policy.to_string(), text);
        }
    }
}
