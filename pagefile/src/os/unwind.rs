//! Calls the user's code, such as a store, a policy or a waker. Its panic must not unwind through
//! the pool, nor end a thread that others share (rule 2).

use std::panic::{AssertUnwindSafe, catch_unwind};

/// Runs `call`, and turns its panic into the panic's message.
#[inline]
pub fn contain<T>(call: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(call)).map_err(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let message = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message");
        let message = message.to_owned();
        // The payload is also the user's value, so dropping it may panic again.
        if let Err(second) = catch_unwind(AssertUnwindSafe(|| drop(payload))) {
            std::mem::forget(second);
        }
        message
    })
}
