const markup = "<img/src=x>&lt";
const step = () => all(".step").filter(shown);
const read = (selector) => [...step()[0].querySelectorAll(selector)].map((part) => part.textContent).join("|");
const at = (heading) => expect(step().length === 1 && read("h2") === heading, `"${heading}", not "${read("h2")}"`);
const press = (key) => page.body.dispatchEvent(new view.KeyboardEvent("keydown", { key, bubbles: true }));
const [back, next] = all(".controls button");

at("Before the first request");
expect(all(".timeline .result").filter(shown).length === 0, "no result given away");
back.click();
at("Before the first request");
next.click();
at("Step 1 of 21: pin A");
press("ArrowRight");
at(`Step 2 of 21: write ${markup}`);
expect(all("img").length === 0, "no element made from a page's name");
expect(read(".pool:first-child li") === `A1 pin|${markup}dirty|empty`, "frames with their marks");

all(".timeline button")[3].click();
at("Step 4 of 21: read D");
expect(read(".pool:first-child li.miss") === `Dwas ${markup}`, "the victim's frame picked out");
expect(read(".pool:first-child .explanation").includes("loaded first, pinned pages aside. It is dirty"), "the reason");
expect(read(".ghost") === markup, "the ghost set apart");
expect(all(".timeline .result").filter(shown).length === 4 * 3, "the results so far");
expect(page.querySelector("[aria-live]").textContent.startsWith("Step 4"), "the step announced");
const [one, two] = [...step()[0].querySelectorAll(".pool")].map((pool) => pool.getBoundingClientRect());
expect((one.top === two.top) === view.innerWidth > 1000, "pools side by side only where there is room");
press("ArrowLeft");
back.click();
at(`Step 2 of 21: write ${markup}`);

const slider = page.querySelector(".controls input");
slider.value = 21;
slider.dispatchEvent(new view.Event("input"));
next.click();
at("Step 21 of 21: read h");
expect(next.ariaDisabled === "true" && back.ariaDisabled === "false", "no way past the end");
expect(page.querySelector("th.now").getBoundingClientRect().right <= view.innerWidth, "the request in view");
