//! Mutexes, without their poisoning.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// A panic ends the operation anyway, so a poisoned lock has nothing more to tell.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn into_inner<T>(mutex: Mutex<T>) -> T {
    mutex.into_inner().unwrap_or_else(PoisonError::into_inner)
}
