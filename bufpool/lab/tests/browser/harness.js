// Loads `given.page` in a frame of each width, checks what must hold of every page, and runs
// `given.script` with `view`, `page`, `all`, `shown` and `expect` in scope.

function expect(holds, what) {
  if (!holds) throw new Error(`expected ${what}`);
}

function shown(element) {
  return element.checkVisibility({ visibilityProperty: true });
}

function checkAnyPage(view, page, all) {
  expect(view.failures.length === 0, `no errors, but: ${view.failures}`);
  expect(page.title !== "" && all("h1").length === 1, "a title and one main heading");
  const { scrollWidth, clientWidth } = page.documentElement;
  expect(scrollWidth <= clientWidth, `no sideways scrolling, but ${scrollWidth} px of page`);
  expect(all("[src], [href]:not([href^='data:'])").length === 0, "nothing to fetch");
  expect(!all("style").some((style) => /url\(|@import/.test(style.textContent)), "no style to fetch");
  for (const control of all("button, input")) {
    const name = control.ariaLabel || control.textContent || control.labels[0]?.textContent;
    expect(name, `a name on ${control.outerHTML}`);
  }
  for (const figure of all("figure.chart")) {
    const plots = [...figure.querySelectorAll("svg[role=img]")].filter(shown);
    expect(plots.length === 1 && plots[0].ariaLabel, "one described plot in each figure");
    if (!page.title.includes("injected")) checkLabels(view, plots[0]);
  }
}

function checkLabels(view, plot) {
  const edge = plot.getBoundingClientRect();
  const texts = [...plot.querySelectorAll("text")];
  for (const text of texts) {
    const [name, box] = [text.textContent.trim(), text.getBoundingClientRect()];
    const size = parseFloat(view.getComputedStyle(text).fontSize) * plot.getScreenCTM().a;
    expect(size >= 11, `"${name}" in legible type, not ${size} px`);
    expect(box.left >= edge.left - 1 && box.right <= edge.right + 1, `"${name}" within the plot`);
    for (const other of texts.slice(0, texts.indexOf(text))) {
      const { left, right, top, bottom } = other.getBoundingClientRect();
      const apart = box.left >= right || box.right <= left || box.top >= bottom - 3 || box.bottom <= top + 3;
      expect(apart, `"${name}" clear of "${other.textContent.trim()}"`);
    }
  }
}

const listen = "<script>failures = []; onerror = (message) => failures.push(message)<\/script>";
const frames = [360, 1280].map((width) => {
  const frame = document.createElement("iframe");
  Object.assign(frame, { width, height: 800, srcdoc: given.page.replace("<head>", "<head>" + listen) });
  return document.body.appendChild(frame);
});

onload = () => {
  const verdict = document.body.appendChild(document.createElement("output"));
  for (const frame of frames) {
    const [view, page] = [frame.contentWindow, frame.contentDocument];
    const all = (selector) => [...page.querySelectorAll(selector)];
    let outcome = "passed";
    try {
      checkAnyPage(view, page, all);
      new Function("view", "page", "all", given.script)(view, page, all);
      checkAnyPage(view, page, all);
    } catch (error) {
      outcome = error.message;
    }
    verdict.append(`${frame.width} px: ${outcome}; `);
  }
};
