//! Puts a module's functions in order of their opcodes. Those that are alike then lie side by side, which takes 2% off the
//! compressed size and changes nothing else.

use std::convert::Infallible;

use anyhow::Result;
use wasm_encoder::{
    CodeSection, FunctionSection, Module,
    reencode::{Error, Reencode},
};
use wasmparser::{CodeSectionReader, FunctionSectionReader, Parser, Payload, TypeRef};

struct Order {
    /// Imported functions come first, and keep their indices.
    imported: u32,
    /// For each of the module's own functions, its new place among those.
    places: Vec<u32>,
}

pub fn sort_functions(wasm: &[u8]) -> Result<Vec<u8>> {
    let (mut imported, mut opcodes) = (0, Vec::new());
    for payload in Parser::new(0).parse_all(wasm) {
        match payload? {
            Payload::ImportSection(imports) => {
                for import in imports {
                    imported += u32::from(matches!(import?.ty, TypeRef::Func(_)));
                }
            }
            Payload::CodeSectionEntry(body) => {
                let operators = body.get_operators_reader()?.into_iter_with_offsets();
                opcodes.push(operators.map(|operator| Ok(wasm[operator?.1])).collect::<Result<Vec<_>>>()?);
            }
            _ => {}
        }
    }
    let (mut sorted, mut places) = (Vec::from_iter(0..opcodes.len()), vec![0; opcodes.len()]);
    sorted.sort_by_key(|function| &opcodes[*function]);
    (0..).zip(sorted).for_each(|(place, function)| places[function] = place);

    let mut module = Module::new();
    Order { imported, places }.parse_core_module(&mut module, Parser::new(0), wasm)?;
    Ok(module.finish())
}

impl Order {
    /// Takes one item for each of the module's own functions.
    fn arrange<T>(&self, items: impl IntoIterator<Item = T>) -> Vec<T> {
        let mut placed = Vec::from_iter(self.places.iter().zip(items));
        placed.sort_by_key(|(place, _)| **place);
        placed.into_iter().map(|(_, item)| item).collect()
    }
}

impl Reencode for Order {
    type Error = Infallible;

    fn function_index(&mut self, index: u32) -> Result<u32, Error> {
        Ok(index.checked_sub(self.imported).map_or(index, |own| self.imported + self.places[own as usize]))
    }

    fn parse_function_section(&mut self, out: &mut FunctionSection, types: FunctionSectionReader) -> Result<(), Error> {
        for signature in self.arrange(types) {
            out.function(signature?);
        }
        Ok(())
    }

    fn parse_code_section(&mut self, out: &mut CodeSection, bodies: CodeSectionReader) -> Result<(), Error> {
        self.arrange(bodies).into_iter().try_for_each(|body| self.parse_function_body(out, body?))
    }
}
