// Sort a table by a column: numbers largest first and text from A, then the other way. Empty cells stay last.

const NATURAL = new Intl.Collator("en", { numeric: true });

function makeSortable(table) {
  const headers = [...table.tHead.rows[0].cells];
  headers.forEach((header, column) => {
    header.querySelector("button").addEventListener("click", () => {
      const numeric = header.classList.contains("number");
      const before = header.getAttribute("aria-sort");
      const descending = before ? before === "ascending" : numeric && !header.classList.contains("rank");
      for (const other of headers) other.removeAttribute("aria-sort");
      header.setAttribute("aria-sort", descending ? "descending" : "ascending");
      const keyed = [...table.tBodies[0].rows].map((row) => {
        const cell = row.cells[column];
        return { row, key: numeric ? Number(cell.dataset.value) : cell.textContent };
      });
      const compare = (a, b) => (descending ? -1 : 1) * (numeric ? a - b : NATURAL.compare(a, b));
      keyed.sort((a, b) => Number.isNaN(a.key) - Number.isNaN(b.key) || compare(a.key, b.key) || 0);
      table.tBodies[0].append(...keyed.map(({ row }) => row));
    });
  });
}
