//! The notices of the packages whose code is built into the wasm, the bundles and the server.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use serde_json::Value;

use crate::shell::{Run, command};

const FILE: &str = "THIRD-PARTY-NOTICES.txt";
/// `vite.config.ts` adds to it the folder of each npm package that goes into a bundle, a line each.
const BUNDLED: &str = "build/bundled-packages.txt";
const INTRODUCTION: &str = "Nocturne Mesh is built with Rust's standard library (MIT OR Apache-2.0) and with the \
    packages below.\nThe numbers name the texts that follow. A package that ships none is given with its authors.\n";

/// One way in which a crate of the workspace is built.
pub struct Build<'a> {
    pub package: &'a str,
    pub target: &'a str,
    pub features: &'a str,
}

struct Package {
    licence: String,
    authors: String,
    folder: PathBuf,
}

/// By name and version.
type Packages = BTreeMap<String, Package>;

/// Covers the builds and all the bundles.
pub fn write(builds: &[Build], folder: &Path) -> Result<()> {
    let mut packages = bundled()?;
    for build in builds {
        packages.extend(linked(build)?);
    }
    Ok(fs::write(folder.join(FILE), render(&packages)?)?)
}

fn bundled() -> Result<Packages> {
    let read = |folder: &str| {
        let manifest: Value = serde_json::from_slice(&fs::read(Path::new(folder).join("package.json"))?)?;
        let author = manifest["author"].get("name").unwrap_or(&manifest["author"]);
        let name = format!("{} {}", text(&manifest["name"]), text(&manifest["version"]));
        Ok((name, Package { licence: text(&manifest["license"]), authors: text(author), folder: folder.into() }))
    };
    fs::read_to_string(BUNDLED).with_context(|| format!("could not read {BUNDLED}"))?.lines().map(read).collect()
}

/// Only `cargo tree` knows what the features bring in, and only `cargo metadata` where the sources are.
fn linked(build: &Build) -> Result<Packages> {
    let tree = command("cargo")
        .args(["tree", "--locked", "--edges=normal,no-proc-macro", "--prefix=none", "--no-default-features"])
        .args(["--package", build.package, "--target", build.target, "--features", build.features])
        .read()?;
    let names: BTreeSet<&str> = tree.lines().map(|line| line.trim_end_matches(" (*)")).collect();
    let metadata = command("cargo")
        .args(["metadata", "--locked", "--format-version=1", "--all-features", "--filter-platform", build.target])
        .read()?;
    let metadata: Value = serde_json::from_str(&metadata)?;
    let read = |krate: &Value| {
        let (name, version) = (text(&krate["name"]), text(&krate["version"]));
        let authors = krate["authors"].as_array()?.iter().map(text).collect::<Vec<_>>().join(", ");
        let folder = Path::new(krate["manifest_path"].as_str()?).with_file_name("");
        let package = Package { licence: text(&krate["license"]), authors, folder };
        // The workspace's own crates are shown with their paths, and so match nothing.
        names.contains(&*format!("{name} v{version}")).then(|| (format!("{name} {version}"), package))
    };
    Ok(metadata["packages"].as_array().context("cargo listed no packages")?.iter().filter_map(read).collect())
}

fn render(packages: &Packages) -> Result<String> {
    let (mut list, mut texts, mut numbers) = (String::new(), String::new(), BTreeMap::new());
    for (name, Package { licence, authors, folder }) in packages {
        let mut marks = BTreeSet::new();
        for text in licence_texts(folder).with_context(|| format!("could not read the licence of {name}"))? {
            // Copies of one licence differ in how their lines are broken and indented.
            let next = numbers.len() + 1;
            marks.insert(*numbers.entry(text.split_whitespace().collect::<String>()).or_insert_with(|| {
                texts += &format!("\n==== [{next}] ====\n\n{}\n", text.trim_start_matches('\n').trim_end());
                next
            }));
        }
        let credit = if marks.is_empty() && !authors.is_empty() { format!(", by {authors}") } else { String::new() };
        let marks: String = marks.iter().map(|number| format!(" [{number}]")).collect();
        list += &format!("{name}: {licence}{credit}{marks}\n");
    }
    Ok(format!("{INTRODUCTION}\n{list}{texts}"))
}

fn licence_texts(folder: &Path) -> Result<Vec<String>> {
    let mut files = fs::read_dir(folder)?.map(|file| Ok(file?.path())).collect::<Result<Vec<_>>>()?;
    files.retain(|file| {
        let name = file.file_name().unwrap_or_default().to_string_lossy().to_uppercase();
        file.is_file()
            && ["LICEN", "COPYING", "COPYRIGHT", "NOTICE", "UNLICENSE"].iter().any(|prefix| name.starts_with(prefix))
    });
    files.sort();
    if files.is_empty() {
        return Ok(Vec::from_iter(heading(&folder.join("src/lib.rs"))));
    }
    files.iter().map(|file| Ok(String::from_utf8_lossy(&fs::read(file)?).replace('\r', ""))).collect()
}

/// libp2p's crates have their licence only at the head of each source file.
fn heading(file: &Path) -> Option<String> {
    let source = fs::read_to_string(file).ok()?;
    let comment = source.lines().map_while(|line| line.strip_prefix("//").filter(|rest| !rest.starts_with('!')));
    Some(comment.map(str::trim).collect::<Vec<_>>().join("\n")).filter(|text| text.contains("Copyright"))
}

fn text(value: &Value) -> String {
    value.as_str().unwrap_or_default().to_owned()
}
