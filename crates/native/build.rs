//! Lists the dashboard's files for embedding, if `cargo xtask dist` has built them.

use std::{
    env, fs, io,
    path::{Path, PathBuf},
};

const SITE: &str = "../../build/www";

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed={SITE}");
    let site = std::path::absolute(SITE)?;
    let mut rows = String::new();
    for file in if site.is_dir() { files_in(&site)? } else { Vec::new() } {
        let name = file.strip_prefix(&site).map_err(io::Error::other)?.to_string_lossy().replace('\\', "/");
        rows += &format!("({name:?}, include_bytes!({file:?})),");
    }
    fs::write(Path::new(&env::var("OUT_DIR").map_err(io::Error::other)?).join("site.rs"), format!("&[{rows}]"))
}

fn files_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        files.extend(if path.is_dir() { files_in(&path)? } else { vec![path] });
    }
    files.sort();
    Ok(files)
}
