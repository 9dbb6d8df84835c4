/** A frame for a drawing, with fit, zoom and pan. It pans by scrolling, so keys and fingers work as they do anywhere. */
import type { ComponentChildren, JSX } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";

const [leastScale, mostScale] = [0.1, 2.5];
/** Text that is any smaller cannot be read, so a large drawing opens at this scale, around its focus. */
const readableScale = 0.8;
const step = 1.25;
const dragPixels = 4;

type Point = { x: number; y: number };

interface Props {
  label: string;
  width: number;
  height: number;
  /** It is centred at the start, and again whenever `subject` changes. */
  focus: Point;
  subject: string;
  children(scale: number): ComponentChildren;
}

export function Viewport({ label, width, height, focus, subject, children }: Props): JSX.Element {
  const frame = useRef<HTMLElement>(null);
  const [view, setView] = useState({ scale: 1, centre: focus });
  const dragged = useRef(0);
  const { scale } = view;
  const fitting = (): number => {
    const box = frame.current as HTMLElement;
    return Math.min(
      1,
      (box.clientWidth - 2) / width,
      (Number.parseFloat(getComputedStyle(box).maxHeight) - 4) / height,
    );
  };
  const zoom = (wanted: number): void => {
    const { scrollLeft, scrollTop, clientWidth, clientHeight } = frame.current as HTMLElement;
    const centre = { x: (scrollLeft + clientWidth / 2) / scale, y: (scrollTop + clientHeight / 2) / scale };
    setView({ scale: Math.min(mostScale, Math.max(Math.min(leastScale, fitting()), wanted)), centre });
  };
  useLayoutEffect(() => setView({ scale: Math.max(readableScale, fitting()), centre: focus }), [subject]);
  useLayoutEffect(() => {
    const box = frame.current as HTMLElement;
    const centre = (): void =>
      box.scrollTo(view.centre.x * scale - box.clientWidth / 2, view.centre.y * scale - box.clientHeight / 2);
    centre();
    const turned = matchMedia("(max-width: 48rem)");
    turned.addEventListener("change", centre);
    return () => turned.removeEventListener("change", centre);
  }, [view]);
  const onPointerMove = ({ pointerType, buttons, movementX, movementY }: PointerEvent): void => {
    if (pointerType !== "mouse" || buttons !== 1) return;
    dragged.current += Math.abs(movementX) + Math.abs(movementY);
    frame.current?.scrollBy(-movementX, -movementY);
  };
  const onWheel = (event: WheelEvent): void => {
    if (!event.ctrlKey) return;
    event.preventDefault();
    zoom(scale * Math.exp(-event.deltaY / 300));
  };
  return (
    <div class="stack">
      <div class="row middle">
        <button type="button" onClick={() => zoom(fitting())}>
          Fit
        </button>
        <button type="button" aria-label="Zoom out" onClick={() => zoom(scale / step)}>
          −
        </button>
        <button type="button" aria-label="Zoom in" onClick={() => zoom(scale * step)}>
          +
        </button>
        <span class="soft">{Math.round(scale * 100)}%. Drag to pan.</span>
      </div>
      <section
        ref={frame}
        class="scroll viewport"
        // biome-ignore lint/a11y/noNoninteractiveTabindex: a scrolling region needs the focus to be scrolled by keys
        tabIndex={0}
        aria-label={label}
        onPointerDown={() => {
          dragged.current = 0;
        }}
        onPointerMove={onPointerMove}
        onClickCapture={(event) => dragged.current > dragPixels && event.stopPropagation()}
        onWheel={onWheel}
      >
        {children(scale)}
      </section>
    </div>
  );
}
