//! Random workloads, and a model of what the store may hold after them.

use std::collections::BTreeMap;
use std::io;

use fastrand::Rng;
use parking_lot::Mutex;

use crate::store::Store;
use crate::tree::{MAX_KEY, MAX_VALUE};

pub(super) type Model = BTreeMap<Vec<u8>, Vec<u8>>;

pub(super) enum Step {
    Put(Vec<u8>, Vec<u8>),
    Delete(Vec<u8>),
    Get(Vec<u8>),
    Scan(Vec<u8>, Vec<u8>),
    Sync,
    Checkpoint,
    /// Truncates the log while some pages are dirty and others are written but not synced. Only the
    /// redo point then protects the records that those pages need.
    TruncateLog {
        sync_first: bool,
    },
}

/// Keys are long, so that a few dozen make a tree of several levels. Keys of different owners share
/// leaves.
fn key(number: usize, owner: u8) -> Vec<u8> {
    let mut key = (number as u16).to_be_bytes().to_vec();
    key.resize(MAX_KEY - number % 3 * 100, owner);
    key
}

pub(super) fn owner_of(key: &[u8]) -> u8 {
    key[2]
}

/// Fills `keys` keys and empties them again, twice, so that pages are split, freed and reused.
pub(super) fn workload(seed: u64, owner: u8, keys: usize) -> Vec<Step> {
    let (mut rng, mut steps) = (Rng::with_seed(seed), Vec::new());
    let put = |rng: &mut Rng, key| Step::Put(key, vec![rng.u8(..); rng.usize(..=MAX_VALUE)]);
    for is_filling in [true, false, true, false] {
        let mut numbers = Vec::from_iter(0..keys);
        rng.shuffle(&mut numbers);
        for number in numbers {
            let (next, any) = (key(number, owner), rng.usize(..keys));
            steps.push(if is_filling { put(&mut rng, next) } else { Step::Delete(next) });
            steps.push(match rng.u8(..40) {
                0 => Step::Checkpoint,
                1..5 => Step::TruncateLog { sync_first: rng.bool() },
                5..9 => Step::Sync,
                9..11 => Step::Scan(key(any, owner), key(any + rng.usize(..keys / 2), owner)),
                11..17 => put(&mut rng, key(any, owner)),
                17..20 => Step::Delete(key(any, owner)),
                _ => Step::Get(key(any, owner)),
            });
        }
    }
    steps
}

/// One thread's keys, and all that it has done to them.
#[derive(Default)]
pub(super) struct History {
    pub(super) owner: u8,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    now: Model,
    /// The last change may still be in progress. A value of `None` is a deletion.
    changes: Vec<(Vec<u8>, Option<Vec<u8>>)>,
    durable: usize,
}

/// The range from the number of changes that must survive a crash to the number that may.
pub(super) type Window = std::ops::RangeInclusive<usize>;

impl History {
    pub(super) fn new(owner: u8) -> Self {
        Self { owner, ..Self::default() }
    }

    /// Takes a step in the store and in the model, and compares what they answer.
    pub(super) fn run(&self, store: &Store, step: &Step) -> io::Result<()> {
        match step {
            Step::Put(key, value) => self.change(key, Some(value), || store.put(key, value))?,
            Step::Delete(key) => {
                let expected = self.state.lock().now.contains_key(key);
                self.change(key, None, || store.delete(key).map(|was| assert_eq!(was, expected)))?;
            }
            Step::Get(key) => assert!(store.get(key)?.as_ref() == self.state.lock().now.get(key)),
            Step::Scan(from, end) => {
                let found = store.scan(from, Some(end)).collect::<io::Result<Vec<_>>>()?;
                assert!(found.is_sorted_by(|a, b| a.0 < b.0));
                let own = found.iter().filter(|(key, _)| owner_of(key) == self.owner);
                let state = self.state.lock();
                assert!(
                    own.map(|(key, value)| (key, value))
                        .eq(state.now.range::<Vec<u8>, _>(from..end))
                );
            }
            Step::Sync => store.sync()?,
            Step::Checkpoint => store.checkpoint()?,
            Step::TruncateLog { sync_first } => {
                if *sync_first {
                    store.file().sync()?;
                }
                store.journal.log.truncate(store.file().redo_point()?)?;
            }
        }
        if let Step::Sync | Step::Checkpoint = step {
            let mut state = self.state.lock();
            state.durable = state.changes.len();
        }
        Ok(())
    }

    fn change(
        &self,
        key: &[u8],
        value: Option<&Vec<u8>>,
        make: impl FnOnce() -> io::Result<()>,
    ) -> io::Result<()> {
        self.state.lock().changes.push((key.to_vec(), value.cloned()));
        make().inspect_err(|_| _ = self.state.lock().changes.pop())?;
        apply(&mut self.state.lock().now, key, value);
        Ok(())
    }

    pub(super) fn now(&self) -> Model {
        self.state.lock().now.clone()
    }

    pub(super) fn window(&self) -> Window {
        let state = self.state.lock();
        state.durable..=state.changes.len()
    }

    /// Returns whether this thread's keys in `found` match the model after some number of changes
    /// within `window`.
    pub(super) fn explains(&self, found: &Model, window: &Window) -> bool {
        let own = Vec::from_iter(found.iter().filter(|(key, _)| owner_of(key) == self.owner));
        let matches = |model: &Model| model.len() == own.len() && model.iter().eq(own.clone());
        let (state, mut model) = (self.state.lock(), Model::new());
        let (kept, doubtful) = state.changes[..*window.end()].split_at(*window.start());
        kept.iter().for_each(|(key, value)| apply(&mut model, key, value.as_ref()));
        matches(&model)
            || doubtful.iter().any(|(key, value)| {
                apply(&mut model, key, value.as_ref());
                matches(&model)
            })
    }
}

fn apply(model: &mut Model, key: &[u8], value: Option<&Vec<u8>>) {
    match value {
        Some(value) => model.insert(key.to_vec(), value.clone()),
        None => model.remove(key),
    };
}
