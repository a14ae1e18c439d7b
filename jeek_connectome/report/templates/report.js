const table = document.getElementById("edge-table");
const rows = table ? [...table.tBodies[0].rows] : [];
const headings = table ? [...table.tHead.rows[0].cells] : [];

headings.forEach((heading, column) => {
  heading.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    headings.forEach((other) => other.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const cell = (row) => row.cells[column].textContent;
    const numeric = rows.every((row) => !Number.isNaN(Number(cell(row))));
    const compare = (a, b) => (numeric ? a - b : a.localeCompare(b, "en", { numeric: true }));
    rows.sort((a, b) => sign * compare(cell(a), cell(b)));
    table.tBodies[0].append(...rows);
  });
});

document.getElementById("search")?.addEventListener("input", (event) => {
  const words = event.target.value.toLowerCase().split(/\s+/);
  for (const row of rows) {
    const text = [...row.cells].slice(0, 3).map((cell) => cell.textContent.toLowerCase()).join(" ");
    row.hidden = !words.every((word) => text.includes(word));
  }
  const shown = rows.filter((row) => !row.hidden).length;
  document.getElementById("shown").textContent = `${shown} of ${rows.length} shown`;
});

// A link opens the section that it leads to, and paper has no folds.
const openSection = (hash) => document.getElementById(hash.slice(1))?.setAttribute("open", "");
openSection(location.hash);
for (const link of document.querySelectorAll('a[href^="#"]')) {
  link.addEventListener("click", () => openSection(link.hash));
}
window.addEventListener("beforeprint", () => {
  for (const fold of document.querySelectorAll("details")) fold.open = true;
});
