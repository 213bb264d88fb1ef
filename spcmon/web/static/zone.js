// Offers the zone of this device, and keeps the viewer's choice in a cookie for the server to follow.
"use strict";

{
  const choice = document.getElementById("zone");
  const own = Intl.DateTimeFormat().resolvedOptions().timeZone;
  if (own && !Array.from(choice.options).some((option) => option.dataset.zone === own)) {
    choice.add(new Option(`${own} (this device)`, own));
  }
  choice.addEventListener("change", () => {
    const seconds = choice.value ? 365 * 86400 : 0;
    const path = document.querySelector("main").dataset.prefix || "/";
    document.cookie = `spcmon-zone=${encodeURIComponent(choice.value)}; path=${path}; max-age=${seconds}; samesite=lax`;
    location.reload();
  });
}
