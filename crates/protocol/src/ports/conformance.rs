//! The test suite that every [`Store`] implementation must pass. It returns errors instead of panicking, so that it can
//! also run inside wasm, against the stores of JavaScript hosts.

use super::{Row, Store, Write};
use crate::{Error, Result};

/// Runs the suite on an empty store, and names the behaviours that it checked.
pub async fn check_store(store: &dyn Store) -> Result<Vec<&'static str>> {
    let mut passed = Vec::new();
    let mut expect = |behaviour: &'static str, holds: bool| {
        passed.push(behaviour);
        if holds { Ok(()) } else { Err(Error::internal(format!("the store fails this rule: {behaviour}"))) }
    };
    let everything = || store.scan(&[0], &[0xff; 8], 100_000);

    expect("starts empty", everything().await?.is_empty() && store.get(&[vec![1]]).await? == [None])?;

    store.write(Vec::new()).await?;
    expect("takes an empty batch and an empty lookup", store.get(&[]).await?.is_empty())?;

    let sorted: [&[u8]; 8] = [&[0], &[0, 0], b"A", b"a", b"a\0b", &[0x7f], &[0x80], &[0xff, 0xfe]];
    store.write(sorted.iter().rev().map(|key| put(key, key)).collect()).await?;
    let rows: Vec<Row> = sorted.iter().map(|key| (key.to_vec(), key.to_vec())).collect();
    expect("keeps binary keys in unsigned byte order", everything().await? == rows)?;

    let found = store.get(&[b"a".to_vec(), b"none".to_vec(), b"A".to_vec(), b"a".to_vec()]).await?;
    expect("answers lookups in the order asked", found == [some(b"a"), None, some(b"A"), some(b"a")])?;

    expect("scans from the start to before the end", rows.get(2..5) == Some(&store.scan(b"A", &[0x7f], 9).await?))?;
    expect("stops a scan at its limit", rows.get(2..4) == Some(&store.scan(b"A", &[0xff], 2).await?))?;
    let nothing =
        [store.scan(b"a", b"a", 9).await?, store.scan(b"b", b"a", 9).await?, store.scan(b"A", b"b", 0).await?];
    expect("finds nothing in an empty range", nothing.iter().all(Vec::is_empty))?;

    store.write(vec![put(b"a", b"1"), put(b"a", b"2"), put(b"A", b"3"), delete(b"A"), delete(b"none")]).await?;
    expect("applies a batch in order", store.get(&[b"a".to_vec(), b"A".to_vec()]).await? == [some(b"2"), None])?;

    let large: Vec<u8> = (0..=250).cycle().take(1 << 20).collect();
    store.write(vec![put(b"empty", b""), put(b"large", &large)]).await?;
    let found = store.get(&[b"empty".to_vec(), b"large".to_vec()]).await?;
    expect("keeps empty and large values", found == [some(b""), Some(large)])?;

    let refused = store.write(vec![put(b"a", b"lost"), delete(b"empty"), put(b"", b"")]).await.is_err();
    let found = store.get(&[b"a".to_vec(), b"empty".to_vec()]).await?;
    expect("undoes a whole batch when it meets an empty key", refused && found == [some(b"2"), some(b"")])?;

    let many: Vec<Vec<u8>> = (0..2000_u32).map(|n| [b"n".as_slice(), &n.to_be_bytes()].concat()).collect();
    store.write(many.iter().map(|key| put(key, key)).collect()).await?;
    let scanned = store.scan(b"n", b"o", 5000).await?;
    let found = store.get(&many).await?;
    let whole = scanned.iter().map(|row| &row.0).eq(&many) && found.iter().flatten().eq(&many);
    expect("takes thousands of keys in one call", whole)?;

    store.write(everything().await?.iter().map(|row| delete(&row.0)).collect()).await?;
    expect("deletes", everything().await?.is_empty())?;
    Ok(passed)
}

fn put(key: &[u8], value: &[u8]) -> Write {
    (key.to_vec(), some(value))
}

fn delete(key: &[u8]) -> Write {
    (key.to_vec(), None)
}

fn some(value: &[u8]) -> Option<Vec<u8>> {
    Some(value.to_vec())
}
