//! A disk that is slow, can fill up, and can lose its machine just before or just after any write.

use std::{collections::BTreeMap, future::pending};

use async_trait::async_trait;
use nocturne_core::testing::Table;
use nocturne_protocol::{
    Code, Result,
    ports::{Row, Store, Write},
};

use super::machine::Life;

pub type Rows = BTreeMap<Vec<u8>, Vec<u8>>;

pub fn has(bytes: &[u8], text: &str) -> bool {
    String::from_utf8_lossy(bytes).contains(text)
}

pub fn is_retraction(row: &[u8]) -> bool {
    has(row, r#""type":"revocation""#)
}

#[async_trait(?Send)]
impl Store for Life {
    async fn get(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        Ok(keys.iter().map(|key| self.machine.rows.borrow().get(key).cloned()).collect())
    }

    async fn scan(&self, start: &[u8], end: &[u8], limit: usize) -> Result<Vec<Row>> {
        let rows = self.machine.rows.borrow();
        let range = rows.range(start.to_vec()..).take_while(|(key, _)| key.as_slice() < end);
        Ok(range.take(limit).map(|(key, value)| (key.clone(), value.clone())).collect())
    }

    async fn write(&self, batch: Vec<Write>) -> Result<()> {
        let (machine, universe) = (&self.machine, &self.machine.universe);
        machine.writes_left.update(|left| left.map(|left| left.saturating_sub(1)));
        let dies = machine.writes_left.get() == Some(0);
        let is_written = !(self.is_over() || machine.is_full.get() || dies && universe.one_in(2));
        for (key, value) in batch.into_iter().filter(|_| is_written) {
            let mut rows = machine.rows.borrow_mut();
            let was_retracted = key[0] == Table::Entry as u8 && rows.get(&key).is_some_and(|row| is_retraction(row));
            let returns = was_retracted && value.as_ref().is_some_and(|row| !is_retraction(row));
            universe
                .require(!returns, || format!("retracted: a lesson has replaced its retraction on {}", machine.name));
            match value {
                Some(value) => rows.insert(key, value),
                None => rows.remove(&key),
            };
        }
        if dies {
            machine.crash();
            return pending().await;
        }
        universe.dawdle(8).await;
        if is_written { Ok(()) } else { Err(Code::StorageFull.error("the disk is full")) }
    }
}
