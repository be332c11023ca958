//! Runs the same tasks on each of the common executors.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};
use std::task::{Context, Poll, Wake, Waker};

use tokio::runtime::Builder;

use super::FOR_EVER;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Executor {
    TokioCurrentThread,
    TokioMultiThread,
    Futures,
}

impl Executor {
    pub(crate) const ALL: [Self; 3] =
        [Self::TokioCurrentThread, Self::TokioMultiThread, Self::Futures];

    /// Runs `count` tasks at once. Each gets a clone of `shared`, and its index.
    pub(crate) fn run<S: Clone, F>(self, count: u64, shared: &S, task: impl Fn(S, u64) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let tasks = Vec::from_iter((0..count).map(|index| task(shared.clone(), index)));
        let mut builder = match self {
            Self::TokioCurrentThread => Builder::new_current_thread(),
            Self::TokioMultiThread => Builder::new_multi_thread(),
            Self::Futures => return futures_executor::block_on(join(tasks)),
        };
        builder.worker_threads(3).enable_time().build().unwrap().block_on(async {
            for task in Vec::from_iter(tasks.into_iter().map(tokio::spawn)) {
                tokio::time::timeout(FOR_EVER, task).await.expect("no task hangs").unwrap();
            }
        });
    }
}

struct Child {
    index: usize,
    woken: Sender<usize>,
    parent: Waker,
}

impl Wake for Child {
    fn wake(self: Arc<Self>) {
        _ = self.woken.send(self.index);
        self.parent.wake_by_ref();
    }
}

/// Polls only the tasks that have been woken.
async fn join(tasks: Vec<impl Future<Output = ()>>) {
    let mut tasks = Vec::from_iter(tasks.into_iter().map(|task| Some(Box::pin(task))));
    let (woken, queue) = channel();
    (0..tasks.len()).for_each(|index| woken.send(index).unwrap());
    poll_fn(|context| {
        for index in queue.try_iter() {
            let (woken, parent) = (woken.clone(), context.waker().clone());
            let waker = Arc::new(Child { index, woken, parent }).into();
            tasks[index]
                .take_if(|it| it.as_mut().poll(&mut Context::from_waker(&waker)).is_ready());
        }
        if tasks.iter().all(Option::is_none) { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}

/// Lets other tasks run, on any executor.
pub(crate) async fn yield_now() {
    let mut has_yielded = false;
    poll_fn(|context| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
