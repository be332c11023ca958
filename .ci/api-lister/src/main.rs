//! Prints the public items that a file of rustdoc's JSON describes, one a line.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).ok_or("usage: api-lister RUSTDOC.json")?;
    let builder = public_api::Builder::from_rustdoc_json(path).omit_blanket_impls(true);
    // Of the automatic traits, these two are what callers' code comes to depend on.
    let is_noise = |line: &str| {
        let traits = ["Freeze for", "Unpin for", "UnwindSafe for"];
        traits.iter().any(|name| line.contains(name))
    };
    for item in builder.build()?.items().map(ToString::to_string) {
        if !is_noise(&item) {
            println!("{item}");
        }
    }
    Ok(())
}
