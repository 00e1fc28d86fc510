//! Sorting that is compiled only once. The standard library's sort is compiled anew for each type and comparison, at
//! about 10 KB of wasm each time. These functions sort a list of indices through `dyn Fn` instead. Both are stable.

use std::cmp::Ordering;

pub fn sorted<T>(items: impl IntoIterator<Item = T>, compare: impl Fn(&T, &T) -> Ordering) -> Vec<T> {
    let mut items: Vec<Option<T>> = items.into_iter().map(Some).collect();
    let indices = sorted_indices(items.len(), &|a, b| match (items.get(a), items.get(b)) {
        (Some(Some(a)), Some(Some(b))) => compare(a, b),
        _ => Ordering::Equal,
    });
    indices.into_iter().filter_map(|index| items.get_mut(index)?.take()).collect()
}

pub fn sorted_by_key<T, K: Ord>(items: impl IntoIterator<Item = T>, key: impl Fn(&T) -> K) -> Vec<T> {
    sorted(items, |a, b| key(a).cmp(&key(b)))
}

fn sorted_indices(count: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let mut indices: Vec<usize> = (0..count).collect();
    indices.sort_by(|a, b| compare(*a, *b));
    indices
}
