//! Collects the TypeScript declarations of Rust types, from which `web/src/api.generated.ts` is written.

use std::{
    any::TypeId,
    collections::{BTreeMap, HashSet},
};

use ts_rs::{Config, TS, TypeVisitor};

pub struct Declarations {
    config: Config,
    seen: HashSet<TypeId>,
    by_name: BTreeMap<String, String>,
}

impl Default for Declarations {
    fn default() -> Self {
        Self { config: Config::new().with_large_int("number"), seen: HashSet::new(), by_name: BTreeMap::new() }
    }
}

impl Declarations {
    /// Declares a type and all that it refers to. Returns how TypeScript writes the type.
    pub fn declare<T: TS + 'static>(&mut self) -> String {
        self.visit::<T>();
        T::visit_generics(self);
        T::name(&self.config)
    }

    /// Declares a type that no Rust type stands for.
    pub fn declare_union(&mut self, name: &str, members: &[String]) {
        self.by_name.insert(name.to_owned(), format!("export type {name} =\n  | {};\n", members.join("\n  | ")));
    }

    /// Every declaration, in order of name.
    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.by_name.values().map(String::as_str)
    }
}

impl TypeVisitor for Declarations {
    fn visit<T: TS + 'static + ?Sized>(&mut self) {
        if T::output_path().is_some() && self.seen.insert(TypeId::of::<T>()) {
            let declaration = format!("{}export {}\n", T::docs().unwrap_or_default(), T::decl(&self.config));
            self.by_name.insert(T::ident(&self.config), declaration);
            T::visit_dependencies(self);
        }
    }
}
