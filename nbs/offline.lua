-- Quarto adds jQuery and RequireJS from a CDN to any page with HTML output. Ours is only tables and text.
function Meta(meta)
  meta["header-includes"] = meta["header-includes"]:filter(function(blocks)
    return not tostring(blocks):find("require.min.js", 1, true)
  end)
  return meta
end
