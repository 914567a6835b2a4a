// Mouse, touch and keyboard on the map.

const CLICK_PIXELS = 5;
const SCROLL_PAUSE_MS = 400;

function listenToGestures(element, viewport, { hover, choose, home }) {
  const pointers = new Map();
  let travelled = 0;
  const position = (event) => {
    const { left, top } = element.getBoundingClientRect();
    return [event.clientX - left - element.clientLeft, event.clientY - top - element.clientTop];
  };
  const grip = () => {
    const [a, b = a] = pointers.values();
    return { x: (a[0] + b[0]) / 2, y: (a[1] + b[1]) / 2, span: Math.hypot(a[0] - b[0], a[1] - b[1]) };
  };
  const on = (name, act) =>
    element.addEventListener(name, (event) => event.target.closest(".tools") || act(event), { passive: false });

  on("pointerdown", (event) => {
    if (event.button) return;
    element.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, position(event));
    travelled = pointers.size > 1 ? Infinity : 0;
  });
  on("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return hover(position(event));
    const before = grip();
    pointers.set(event.pointerId, position(event));
    const after = grip();
    travelled += Math.hypot(after.x - before.x, after.y - before.y);
    if (travelled <= CLICK_PIXELS) return;
    hover(null);
    viewport.pan(after.x - before.x, after.y - before.y);
    if (before.span && after.span) viewport.zoom(after.span / before.span, after.x, after.y);
  });
  on("pointerup", (event) => {
    if (pointers.delete(event.pointerId) && travelled <= CLICK_PIXELS) {
      choose(position(event), event.pointerType === "touch" ? 20 : 10);
    }
  });
  on("pointercancel", (event) => pointers.delete(event.pointerId));
  on("pointerleave", () => hover(null));
  on("dblclick", (event) => viewport.zoom(2, ...position(event)));

  // A reader who is scrolling down the page should not be caught by the map.
  let pageScrolled = -Infinity;
  addEventListener("wheel", (event) => event.defaultPrevented || (pageScrolled = event.timeStamp), { passive: true });
  on("wheel", (event) => {
    if (!event.ctrlKey && event.timeStamp - pageScrolled < SCROLL_PAUSE_MS) return;
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1);
    hover(null);
    viewport.zoom(Math.exp(-clamp(pixels, -250, 250) / 350), ...position(event));
  });

  const actions = {
    "+": () => viewport.zoom(1.6),
    "=": () => viewport.zoom(1.6),
    "-": () => viewport.zoom(1 / 1.6),
    0: home,
    Home: home,
    ArrowLeft: () => viewport.pan(60, 0),
    ArrowRight: () => viewport.pan(-60, 0),
    ArrowUp: () => viewport.pan(0, 60),
    ArrowDown: () => viewport.pan(0, -60),
    Enter: () => choose([viewport.view.width / 2, viewport.view.height / 2], Infinity),
  };
  on("keydown", (event) => {
    if (!Object.hasOwn(actions, event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    actions[event.key]();
  });
  for (const button of element.querySelectorAll("[data-key]")) button.onclick = actions[button.dataset.key];
}
