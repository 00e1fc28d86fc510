//! The storage port: an ordered map from bytes to bytes. [`super::conformance`] checks a back end against it.

use async_trait::async_trait;

use crate::Result;

/// A key and its value.
pub type Row = (Vec<u8>, Vec<u8>);

/// A key and its new value, or `None` to delete it.
pub type Write = (Vec<u8>, Option<Vec<u8>>);

/// Keys are never empty, and sort as unsigned bytes.
#[async_trait(?Send)]
pub trait Store {
    /// The value of each key, in the order asked.
    async fn get(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>>;

    /// The first `limit` rows with `start <= key < end`, in key order.
    async fn scan(&self, start: &[u8], end: &[u8], limit: usize) -> Result<Vec<Row>>;

    /// Applies all the writes in order, or none. It returns only once they would survive a power cut.
    async fn write(&self, batch: Vec<Write>) -> Result<()>;

    /// Removes from the disk what earlier writes have replaced, as far as the back end can. It is for after a change of keys.
    fn scrub(&self) {}
}
