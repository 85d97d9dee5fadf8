"""The files of a format 1 catalogue that today's reader may take otherwise.

They lose their version, so the next update reads their headers again. A frame whose values then
differ gets a new stamp (`Field.revised`), and one whose source or grid differs a new track.
"""

_SAME_BITS = "does not fit the array''s type; it is taken as the code with the same bits"

# SQLite's JSON has no NaN or Infinity. The last statement cuts a repair to what stays true.
REREAD = f"""
CREATE TEMP TABLE doubtful AS
SELECT id FROM (
    SELECT id, metadata, json_extract(track, '$.geometry.projdef') AS projdef, json_extract(
        replace(replace(metadata, 'NaN', 'null'), 'Infinity', '9e999'), '$.first_encodings.QIND'
    ) AS qind FROM tracks)
WHERE metadata LIKE '%{_SAME_BITS}%'
    OR metadata LIKE '%what/source is missing%'
    OR metadata LIKE '%what/gain or offset is missing%'
    OR metadata LIKE '%the corners are one pixel off%'
    OR projdef NOT LIKE '+%' OR projdef LIKE '%+init=%' OR projdef GLOB '*+datum=[^W]*'
    OR (projdef LIKE '%+towgs84=%' AND projdef NOT LIKE '%+towgs84=0,0,0%')
    OR (json_extract(qind, '$.dtype') NOT LIKE 'float%'
        AND json_extract(qind, '$.gain') * 255 + json_extract(qind, '$.offset') >= 3)
    OR metadata LIKE '%a field is left out: what/quantity is missing%'
    OR metadata LIKE '%a field is left out: the corners%'
    OR id IN (
        SELECT track FROM segments JOIN variables ON segment = segments.id
        WHERE variables.name = 'QIND' AND json_extract(packing, '$.dtype') != 'uint8');
UPDATE files SET version = '' WHERE id IN (
    SELECT file FROM members
    WHERE reason LIKE '%what/quantity is missing%' OR reason LIKE '%the corners in where%'
        OR id IN (SELECT member FROM frames WHERE track IN doubtful));
DROP TABLE doubtful;
DROP TABLE IF EXISTS folders;
UPDATE tracks SET metadata = replace(
    metadata, '{_SAME_BITS}', 'does not fit the array''s type'
)"""
