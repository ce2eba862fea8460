const field = document.getElementById("link"), button = document.getElementById("copy");
async function copy() {
  field.select();
  try {
    await navigator.clipboard.writeText(field.value);
    document.getElementById("copied").textContent = "Copied.";
  } catch {
    document.getElementById("copied").textContent = "Selected: copy it from the field.";
  }
}
button.hidden = false;
button.addEventListener("click", copy);
copy();
