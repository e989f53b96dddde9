// Without this script, each slider's chosen frame is all that shows.
for (const stack of document.querySelectorAll(".stack")) {
  const controls = stack.querySelector(".controls");
  if (!controls) continue;
  const frames = stack.querySelectorAll(".frame");
  const slider = controls.querySelector("input");
  const show = () => {
    frames.forEach((frame, index) => (frame.hidden = index !== slider.valueAsNumber));
    const label = frames[slider.valueAsNumber].dataset.label;
    controls.querySelector("output").textContent = label;
    slider.setAttribute("aria-valuetext", label);
  };
  slider.addEventListener("input", show);
  for (const button of controls.querySelectorAll("button")) {
    button.addEventListener("click", () => {
      slider.stepUp(Number(button.dataset.step));
      show();
    });
  }
  controls.hidden = false;
  show();
}
