//! Mutations that keep JSON well formed, and aim at the edges of numbers and of the limits. Random changes of single
//! bytes seldom do either.

use nocturne_protocol::record::Hash;
use serde_json::{Value, json};

use super::input::{lines, split};

const LENGTHS: [usize; 7] = [32, 64, 128, 256, 512, 2048, 8192];
const NUMBERS: [u64; 10] = [0, 1, 2, 255, 65_535, 1 << 31, (1 << 32) - 1, 1 << 53, (1 << 63) - 1, u64::MAX];
const PIECES: [&str; 18] = [
    "",
    " ",
    "\n",
    "\0",
    "/",
    "..",
    ":",
    "%",
    "-",
    "\"",
    "\\",
    "0",
    "é",
    "İ",
    "\u{301}",
    "\u{200b}",
    "語",
    "\u{1f319}",
];

struct Rng(Hash);

impl Rng {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = Hash::of(&[&self.0.0]);
        u32::from_le_bytes(*self.0.0.first_chunk().unwrap()) as usize % bound.max(1)
    }

    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())].clone()
    }
}

/// Makes one change to one line of the input's body.
pub fn mutate(input: &[u8], seed: u32) -> Vec<u8> {
    let mut rng = Rng(Hash::of(&[&seed.to_le_bytes()]));
    let (heading, body) = split(input);
    let mut lines = Vec::from_iter(lines(body).map(<[u8]>::to_vec));
    let index = rng.below(lines.len());
    let line = &mut lines[index];
    match serde_json::from_slice::<Value>(line) {
        Ok(mut document) if rng.below(8) > 0 => {
            change_json(&mut document, &mut rng);
            *line = document.to_string().into();
        }
        _ => change_bytes(line, &mut rng),
    }
    [heading, b"\n", &lines.join(&b'\n')].concat()
}

fn change_bytes(bytes: &mut Vec<u8>, rng: &mut Rng) {
    let at = rng.below(bytes.len());
    let end = bytes.len().min(at + rng.below(4));
    let new = match rng.below(4) {
        0 => vec![rng.below(256) as u8],
        1 => rng.pick(&PIECES).into(),
        2 => bytes[at..end].repeat(1 << rng.below(10)),
        _ => {
            let length = rng.pick(&LENGTHS) - rng.below(16);
            bytes.get(at).map(|byte| vec![*byte; length.saturating_sub(bytes.len())]).unwrap_or_default()
        }
    };
    bytes.splice(at..end, new);
}

fn change_json(document: &mut Value, rng: &mut Rng) {
    let mut pointers = Vec::new();
    list_pointers(document, String::new(), &mut pointers);
    let other = document.pointer(&rng.pick(&pointers)).cloned().unwrap_or_default();
    let Some(part) = document.pointer_mut(&rng.pick(&pointers)) else { return };
    match (rng.below(10), part) {
        (0, part) => *part = other,
        (1, part) => *part = rng.pick(&[Value::Null, json!(""), json!([]), json!({}), json!(true), json!(0)]),
        (_, Value::Bool(flag)) => *flag = !*flag,
        (2, Value::String(text)) => *text = other.as_str().unwrap_or_default().into(),
        (_, Value::String(text)) => {
            let mut bytes = std::mem::take(text).into_bytes();
            change_bytes(&mut bytes, rng);
            *text = String::from_utf8_lossy(&bytes).into();
        }
        (2..6, Value::Array(items)) if !items.is_empty() => _ = items.remove(rng.below(items.len())),
        (_, Value::Array(items)) => {
            let item = items.first().cloned().unwrap_or(other);
            items.extend(vec![item; rng.pick(&[1, 1, 2, 33])]);
        }
        (_, Value::Object(fields)) => {
            let name = fields.keys().nth(rng.below(fields.len())).cloned();
            fields.remove(&name.unwrap_or_default());
        }
        (2 | 3, part) => *part = json!(rng.pick(&[-1.0, -0.0, 0.5, 1e-320, 1e39, 1e308, -1e308])),
        (4 | 5, part) => {
            let step = rng.pick(&[1, -1, 60_000, -60_000, 86_400_000, -86_400_000]);
            *part = json!(part.as_u64().unwrap_or_default().wrapping_add_signed(step));
        }
        (_, part) => *part = json!(rng.pick(&NUMBERS)),
    }
}

fn list_pointers(value: &Value, pointer: String, pointers: &mut Vec<String>) {
    for (name, field) in value.as_object().into_iter().flatten() {
        list_pointers(field, format!("{pointer}/{name}"), pointers);
    }
    for (index, item) in value.as_array().into_iter().flatten().enumerate() {
        list_pointers(item, format!("{pointer}/{index}"), pointers);
    }
    pointers.push(pointer);
}
