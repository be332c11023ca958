expect(all("img").length === 0, "no element made from text");
for (const place of ["h1", "h2", "p", "pre", "figcaption", ".legend .name", "th", ".marks text"]) {
  expect(page.querySelector(place).textContent.includes(given.markup), `the text as given in ${place}`);
}
expect(!/NaN|inf/.test(all("figure").map((figure) => figure.innerHTML).join()), "only finite numbers");

const image = new DOMParser().parseFromString(given.image, "image/svg+xml");
expect(!image.querySelector("parsererror, img"), "the image to be well-formed XML");
expect(image.querySelector("title").textContent === given.markup, "the image's title as given");
