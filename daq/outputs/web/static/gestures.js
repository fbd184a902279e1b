// Moving through time by hand. Dragging a mouse selects a period, which is the chart's own affair.

export function attachGestures(area, view) {
  const fingers = new Map();
  const fraction = (event) =>
    (event.clientX - area.getBoundingClientRect().left) / area.clientWidth;

  // A plain wheel is left to scroll the page. A pinch on a touchpad arrives as a wheel with Ctrl.
  area.addEventListener(
    "wheel",
    (event) => {
      const isSideways = Math.abs(event.deltaX) > Math.abs(event.deltaY);
      if (event.ctrlKey) view.zoom(Math.exp(event.deltaY / 200), fraction(event));
      else if (isSideways || event.shiftKey)
        view.pan((event.deltaX || event.deltaY) / area.clientWidth);
      else return;
      event.preventDefault();
    },
    { passive: false },
  );

  area.onpointerdown = (event) => {
    if (event.pointerType === "touch") fingers.set(event.pointerId, fraction(event));
  };
  area.onpointerup = area.onpointercancel = (event) => fingers.delete(event.pointerId);
  area.onpointermove = (event) => {
    if (!fingers.has(event.pointerId)) return;
    const [was, now] = [fingers.get(event.pointerId), fraction(event)];
    const other = [...fingers].find(([id]) => id !== event.pointerId)?.[1];
    // Less than this may be the start of a scroll, which must not pause the charts.
    if (other == null && view.endS == null && Math.abs(now - was) < 0.05) return;
    fingers.set(event.pointerId, now);
    if (other == null) view.pan(was - now);
    else if (Math.min(Math.abs(was - other), Math.abs(now - other)) > 0.03) {
      view.zoom(Math.abs((was - other) / (now - other)), other);
    }
  };
}
